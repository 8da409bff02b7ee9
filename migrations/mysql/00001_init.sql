-- +goose Up

-- MySQL cannot roll DDL back, so every statement here can run a second time.

-- The columns up to state are for people. A row counts in a direction while
-- its key for that direction is set. Times are microseconds since 1970 in UTC.
CREATE TABLE IF NOT EXISTS {{prefix}}login_log (
    id           BIGINT NOT NULL AUTO_INCREMENT PRIMARY KEY,
    attempted_at DATETIME(6) AS (TIMESTAMP '1970-01-01 00:00:00' + INTERVAL at_us MICROSECOND) VIRTUAL,
    realm        VARCHAR(64) NOT NULL,
    direction    VARCHAR(64) NOT NULL,
    username     VARCHAR(255) NOT NULL,
    address      VARCHAR(64) NOT NULL,
    block        VARCHAR(64) NOT NULL,
    state        VARCHAR(16) NOT NULL,
    ticket       BIGINT NOT NULL,
    at_us        BIGINT NOT NULL,
    expires_us   BIGINT NOT NULL,
    global_key   BIGINT,
    block_key    BIGINT,
    address_key  BIGINT,
    subject_key  BIGINT,
    pair_key     BIGINT,
    identity_key BIGINT,
    cleared      TINYINT NOT NULL DEFAULT 0,
    UNIQUE KEY ticket (ticket),
    KEY expires (expires_us),
    KEY global_key (global_key, at_us),
    KEY block_key (block_key, at_us),
    KEY address_key (address_key, at_us),
    KEY subject_key (subject_key, at_us),
    KEY pair_key (pair_key, at_us)
) ENGINE = InnoDB CHARACTER SET utf8mb4 COLLATE utf8mb4_bin;

CREATE TABLE IF NOT EXISTS {{prefix}}login_bans (
    realm      VARCHAR(64) NOT NULL,
    prefix     VARCHAR(64) NOT NULL,
    reason     VARCHAR(255) NOT NULL,
    expires_us BIGINT NOT NULL,
    PRIMARY KEY (realm, prefix)
) ENGINE = InnoDB CHARACTER SET utf8mb4 COLLATE utf8mb4_bin;

CREATE TABLE IF NOT EXISTS {{prefix}}login_meta (
    name    VARCHAR(128) NOT NULL PRIMARY KEY,
    content LONGTEXT NOT NULL
) ENGINE = InnoDB CHARACTER SET utf8mb4 COLLATE utf8mb4_bin;

INSERT IGNORE INTO {{prefix}}login_meta (name, content) VALUES ('schema', '1'), ('oldest_reader', '1');

-- +goose Down
DROP TABLE IF EXISTS {{prefix}}login_meta;
DROP TABLE IF EXISTS {{prefix}}login_bans;
DROP TABLE IF EXISTS {{prefix}}login_log;
