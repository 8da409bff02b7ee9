-- +goose Up

-- No decision reads these tables. Their writers pick the ids, so that a write
-- can be repeated. Times are microseconds since 1970 in UTC.
CREATE TABLE IF NOT EXISTS {{prefix}}login_log_history (
    id          INTEGER PRIMARY KEY,
    happened_at TEXT AS (strftime('%Y-%m-%d %H:%M:%f', at_us / 1e6, 'unixepoch')) VIRTUAL,
    realm       TEXT NOT NULL,
    category    TEXT NOT NULL,
    kind        TEXT NOT NULL,
    username    TEXT NOT NULL,
    account     TEXT NOT NULL,
    address     TEXT NOT NULL,
    action      TEXT NOT NULL,
    verdict     TEXT NOT NULL,
    rule        TEXT NOT NULL,
    outcome     TEXT NOT NULL,
    trust       TEXT NOT NULL,
    device      TEXT NOT NULL,
    risks       TEXT NOT NULL,
    actor       TEXT NOT NULL,
    reason      TEXT NOT NULL,
    detail      TEXT NOT NULL,
    attempts    INTEGER NOT NULL,
    at_us       INTEGER NOT NULL,
    last_us     INTEGER NOT NULL,
    expires_us  INTEGER NOT NULL,
    name_key    INTEGER,
    account_key INTEGER,
    address_key INTEGER,
    known_key   INTEGER
);

CREATE INDEX IF NOT EXISTS {{prefix}}login_log_history_time ON {{prefix}}login_log_history (realm, category, at_us);
CREATE INDEX IF NOT EXISTS {{prefix}}login_log_history_expires ON {{prefix}}login_log_history (expires_us);
CREATE INDEX IF NOT EXISTS {{prefix}}login_log_history_name ON {{prefix}}login_log_history (name_key, category, at_us) WHERE name_key IS NOT NULL;
CREATE INDEX IF NOT EXISTS {{prefix}}login_log_history_account ON {{prefix}}login_log_history (account_key, category, at_us) WHERE account_key IS NOT NULL;
CREATE INDEX IF NOT EXISTS {{prefix}}login_log_history_address ON {{prefix}}login_log_history (address_key, category, at_us) WHERE address_key IS NOT NULL;

-- Each replica has a row for each minute and rule. Add them up.
CREATE TABLE IF NOT EXISTS {{prefix}}login_log_totals (
    id         INTEGER PRIMARY KEY,
    realm      TEXT NOT NULL,
    rule       TEXT NOT NULL,
    at_us      INTEGER NOT NULL,
    expires_us INTEGER NOT NULL,
    successes  INTEGER NOT NULL,
    failures   INTEGER NOT NULL,
    challenges INTEGER NOT NULL,
    refusals   INTEGER NOT NULL,
    risky      INTEGER NOT NULL,
    reported   INTEGER NOT NULL,
    dropped    INTEGER NOT NULL,
    guesses    INTEGER NOT NULL,
    misses     INTEGER NOT NULL
);

CREATE INDEX IF NOT EXISTS {{prefix}}login_log_totals_time ON {{prefix}}login_log_totals (realm, at_us);
CREATE INDEX IF NOT EXISTS {{prefix}}login_log_totals_expires ON {{prefix}}login_log_totals (expires_us);

UPDATE {{prefix}}login_meta SET content = '2' WHERE name = 'schema' AND content = '1';

-- +goose Down
UPDATE {{prefix}}login_meta SET content = '1' WHERE name = 'schema';
DROP TABLE IF EXISTS {{prefix}}login_log_totals;
DROP TABLE IF EXISTS {{prefix}}login_log_history;
