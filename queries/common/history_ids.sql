SELECT id, expires_us FROM {{prefix}}{{1}} WHERE {{2}} LIMIT {{3}}
