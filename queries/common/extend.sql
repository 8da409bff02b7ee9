-- A streak that goes on keeps its earlier rows. "+ 0" keeps the planner on the key's index.
UPDATE {{prefix}}login_log SET expires_us = {{5}}
WHERE {{1}} = {{2}} AND at_us >= {{3}} AND expires_us + 0 BETWEEN {{4}} + 1 AND {{5}} - 1
