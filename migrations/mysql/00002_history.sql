-- +goose Up

-- No decision reads these tables. Their writers pick the ids, so that a write
-- can be repeated. Times are microseconds since 1970 in UTC.
CREATE TABLE IF NOT EXISTS {{prefix}}login_log_history (
    id          BIGINT NOT NULL PRIMARY KEY,
    happened_at DATETIME(6) AS (TIMESTAMP '1970-01-01 00:00:00' + INTERVAL at_us MICROSECOND) VIRTUAL,
    realm       VARCHAR(64) NOT NULL,
    category    VARCHAR(32) NOT NULL,
    kind        VARCHAR(32) NOT NULL,
    username    VARCHAR(255) NOT NULL,
    account     VARCHAR(255) NOT NULL,
    address     VARCHAR(64) NOT NULL,
    action      VARCHAR(255) NOT NULL,
    verdict     VARCHAR(32) NOT NULL,
    rule        VARCHAR(255) NOT NULL,
    outcome     VARCHAR(32) NOT NULL,
    trust       VARCHAR(32) NOT NULL,
    device      VARCHAR(32) NOT NULL,
    risks       VARCHAR(64) NOT NULL,
    actor       VARCHAR(255) NOT NULL,
    reason      VARCHAR(255) NOT NULL,
    detail      VARCHAR(255) NOT NULL,
    attempts    BIGINT NOT NULL,
    at_us       BIGINT NOT NULL,
    last_us     BIGINT NOT NULL,
    expires_us  BIGINT NOT NULL,
    name_key    BIGINT,
    account_key BIGINT,
    address_key BIGINT,
    known_key   BIGINT,
    KEY by_time (realm, category, at_us),
    KEY expires (expires_us),
    KEY name_key (name_key, category, at_us),
    KEY account_key (account_key, category, at_us),
    KEY address_key (address_key, category, at_us)
) ENGINE = InnoDB CHARACTER SET utf8mb4 COLLATE utf8mb4_bin;

-- Each replica has a row for each minute and rule. Add them up.
CREATE TABLE IF NOT EXISTS {{prefix}}login_log_totals (
    id         BIGINT NOT NULL PRIMARY KEY,
    realm      VARCHAR(64) NOT NULL,
    rule       VARCHAR(255) NOT NULL,
    at_us      BIGINT NOT NULL,
    expires_us BIGINT NOT NULL,
    successes  BIGINT NOT NULL,
    failures   BIGINT NOT NULL,
    challenges BIGINT NOT NULL,
    refusals   BIGINT NOT NULL,
    risky      BIGINT NOT NULL,
    reported   BIGINT NOT NULL,
    dropped    BIGINT NOT NULL,
    guesses    BIGINT NOT NULL,
    misses     BIGINT NOT NULL,
    KEY by_time (realm, at_us),
    KEY expires (expires_us)
) ENGINE = InnoDB CHARACTER SET utf8mb4 COLLATE utf8mb4_bin;

UPDATE {{prefix}}login_meta SET content = '2' WHERE name = 'schema' AND content = '1';

-- +goose Down
UPDATE {{prefix}}login_meta SET content = '1' WHERE name = 'schema';
DROP TABLE IF EXISTS {{prefix}}login_log_totals;
DROP TABLE IF EXISTS {{prefix}}login_log_history;
