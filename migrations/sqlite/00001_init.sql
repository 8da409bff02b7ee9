-- +goose Up

-- The columns up to state are for people. A row counts in a direction while
-- its key for that direction is set. Times are microseconds since 1970 in UTC.
CREATE TABLE {{prefix}}login_log (
    id           INTEGER PRIMARY KEY AUTOINCREMENT,
    attempted_at TEXT AS (strftime('%Y-%m-%d %H:%M:%f', at_us / 1e6, 'unixepoch')) VIRTUAL,
    realm        TEXT NOT NULL,
    direction    TEXT NOT NULL,
    username     TEXT NOT NULL,
    address      TEXT NOT NULL,
    block        TEXT NOT NULL,
    state        TEXT NOT NULL,
    ticket       INTEGER NOT NULL,
    at_us        INTEGER NOT NULL,
    expires_us   INTEGER NOT NULL,
    global_key   INTEGER,
    block_key    INTEGER,
    address_key  INTEGER,
    subject_key  INTEGER,
    pair_key     INTEGER,
    identity_key INTEGER,
    cleared      INTEGER NOT NULL DEFAULT 0
);

CREATE UNIQUE INDEX {{prefix}}login_log_ticket ON {{prefix}}login_log (ticket);
CREATE INDEX {{prefix}}login_log_expires ON {{prefix}}login_log (expires_us);
CREATE INDEX {{prefix}}login_log_global_key ON {{prefix}}login_log (global_key, at_us) WHERE global_key IS NOT NULL;
CREATE INDEX {{prefix}}login_log_block_key ON {{prefix}}login_log (block_key, at_us) WHERE block_key IS NOT NULL;
CREATE INDEX {{prefix}}login_log_address_key ON {{prefix}}login_log (address_key, at_us) WHERE address_key IS NOT NULL;
CREATE INDEX {{prefix}}login_log_subject_key ON {{prefix}}login_log (subject_key, at_us) WHERE subject_key IS NOT NULL;
CREATE INDEX {{prefix}}login_log_pair_key ON {{prefix}}login_log (pair_key, at_us) WHERE pair_key IS NOT NULL;

CREATE TABLE {{prefix}}login_bans (
    realm      TEXT NOT NULL,
    prefix     TEXT NOT NULL,
    reason     TEXT NOT NULL,
    expires_us INTEGER NOT NULL,
    PRIMARY KEY (realm, prefix)
);

CREATE TABLE {{prefix}}login_meta (
    name    TEXT NOT NULL PRIMARY KEY,
    content TEXT NOT NULL
);

INSERT INTO {{prefix}}login_meta (name, content) VALUES ('schema', '1'), ('oldest_reader', '1');

-- +goose Down
DROP TABLE {{prefix}}login_meta;
DROP TABLE {{prefix}}login_bans;
DROP TABLE {{prefix}}login_log;
