-- +goose Up

-- No decision reads these tables. Their writers pick the ids, so that a write
-- can be repeated. Times are microseconds since 1970 in UTC.
CREATE TABLE IF NOT EXISTS {{prefix}}login_log_history (
    id          bigint PRIMARY KEY,
    happened_at timestamptz GENERATED ALWAYS AS (to_timestamp(at_us / 1e6::float8)) STORED,
    realm       text NOT NULL,
    category    text NOT NULL,
    kind        text NOT NULL,
    username    text NOT NULL,
    account     text NOT NULL,
    address     text NOT NULL,
    action      text NOT NULL,
    verdict     text NOT NULL,
    rule        text NOT NULL,
    outcome     text NOT NULL,
    trust       text NOT NULL,
    device      text NOT NULL,
    risks       text NOT NULL,
    actor       text NOT NULL,
    reason      text NOT NULL,
    detail      text NOT NULL,
    attempts    bigint NOT NULL,
    at_us       bigint NOT NULL,
    last_us     bigint NOT NULL,
    expires_us  bigint NOT NULL,
    name_key    bigint,
    account_key bigint,
    address_key bigint,
    known_key   bigint
) WITH (autovacuum_vacuum_scale_factor = 0.02, autovacuum_analyze_scale_factor = 0.02);

CREATE INDEX IF NOT EXISTS {{prefix}}login_log_history_time ON {{prefix}}login_log_history (realm, category, at_us);
CREATE INDEX IF NOT EXISTS {{prefix}}login_log_history_expires ON {{prefix}}login_log_history (expires_us);
CREATE INDEX IF NOT EXISTS {{prefix}}login_log_history_name ON {{prefix}}login_log_history (name_key, category, at_us) WHERE name_key IS NOT NULL;
CREATE INDEX IF NOT EXISTS {{prefix}}login_log_history_account ON {{prefix}}login_log_history (account_key, category, at_us) WHERE account_key IS NOT NULL;
CREATE INDEX IF NOT EXISTS {{prefix}}login_log_history_address ON {{prefix}}login_log_history (address_key, category, at_us) WHERE address_key IS NOT NULL;

-- Each replica has a row for each minute and rule. Add them up.
CREATE TABLE IF NOT EXISTS {{prefix}}login_log_totals (
    id         bigint PRIMARY KEY,
    realm      text NOT NULL,
    rule       text NOT NULL,
    at_us      bigint NOT NULL,
    expires_us bigint NOT NULL,
    successes  bigint NOT NULL,
    failures   bigint NOT NULL,
    challenges bigint NOT NULL,
    refusals   bigint NOT NULL,
    risky      bigint NOT NULL,
    reported   bigint NOT NULL,
    dropped    bigint NOT NULL,
    guesses    bigint NOT NULL,
    misses     bigint NOT NULL
);

CREATE INDEX IF NOT EXISTS {{prefix}}login_log_totals_time ON {{prefix}}login_log_totals (realm, at_us);
CREATE INDEX IF NOT EXISTS {{prefix}}login_log_totals_expires ON {{prefix}}login_log_totals (expires_us);

UPDATE {{prefix}}login_meta SET content = '2' WHERE name = 'schema' AND content = '1';

-- +goose Down
UPDATE {{prefix}}login_meta SET content = '1' WHERE name = 'schema';
DROP TABLE IF EXISTS {{prefix}}login_log_totals;
DROP TABLE IF EXISTS {{prefix}}login_log_history;
