package main

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/ulule/limiter/v3"
	limiterredis "github.com/ulule/limiter/v3/drivers/store/redis"

	"github.com/sqlthrottle/go/internal/testkit/testdb"
	"github.com/sqlthrottle/go/sqlthrottle"
)

type bench struct {
	db     *sql.DB
	server *testdb.Server
	kind   testdb.Kind
	redis  *redis.Client
}

// traffic is who logs in, and whether they know the password.
type traffic struct {
	addresses, names uint64
	succeeds         bool
	keepsCookies     bool // a client sends the device token of its last success
}

// login scatters the addresses, so that neighbours in time are not neighbours in an index.
func (t traffic) login(n uint64) sqlthrottle.Login {
	a := uint32(n%t.addresses) * 2654435761
	return sqlthrottle.Login{
		Username: "user" + strconv.FormatUint(n%t.names, 36), Password: strconv.FormatUint(n, 36),
		Addr: netip.AddrFrom4([4]byte{byte(a >> 24), byte(a >> 16), byte(a >> 8), byte(a)}),
	}
}

func (b *bench) exec(ctx context.Context, statements ...string) error {
	for _, statement := range statements {
		if _, err := b.db.ExecContext(ctx, statement); err != nil {
			return fmt.Errorf("%.60s: %w", statement, err)
		}
	}
	return nil
}

func (b *bench) analyze(ctx context.Context, table string) error {
	if b.kind == testdb.Postgres {
		return b.exec(ctx, "VACUUM ANALYZE "+table)
	}
	return b.exec(ctx, "ANALYZE TABLE "+table)
}

// A version is one copy of sqlthrottle. Each has tables of its own, from its own migrations.
type version interface {
	tablePrefix(config) string
	migrate(context.Context, *sql.DB, config) error
	open(context.Context, *sql.DB, config, traffic) (subject, error)
	prune(ctx context.Context, db *sql.DB, cfg config, keep time.Duration) (rows int64, err error)
}

// versions has "today" and, under the build tag "release", "released".
var versions = map[string]version{}

func releaseLinked() bool { return versions["released"] != nil }

// A config is a throttle's, in terms that every version takes.
type config struct {
	preset    string             // as that version has it
	noGlobal  bool               // raises the preset's site-wide rules
	policy    sqlthrottle.Policy // when there is no preset
	history   time.Duration      // Config.History, in a version that has it
	tableName string             // keeps a table apart from the usual one
}

func limited(l sqlthrottle.Limits) config {
	return config{policy: sqlthrottle.Policy{Rules: l.Rules()}}
}

// emptyTables leaves a quiet, analysed login_log.
func (b *bench) emptyTables(ctx context.Context, v version, cfg config) error {
	if err := v.migrate(ctx, b.db, cfg); err != nil {
		return err
	}
	table := v.tablePrefix(cfg) + "login_log"
	if cfg.history > 0 && v == versions["today"] {
		if err := b.exec(ctx, "TRUNCATE TABLE "+table+"_history", "TRUNCATE TABLE "+table+"_totals"); err != nil {
			return err
		}
	}
	return errors.Join(b.exec(ctx, "TRUNCATE TABLE "+table), b.analyze(ctx, table))
}

// ours is sqlthrottle on an empty table.
func (b *bench) ours(name string, cfg config, t traffic) contender {
	return contender{name: name, setUp: func(ctx context.Context, v version) (subject, error) {
		if err := b.emptyTables(ctx, v, cfg); err != nil {
			return subject{}, err
		}
		return v.open(ctx, b.db, cfg, t)
	}}
}

// The article's table and queries (timoh6, 2015), which the comparison has to
// run as they were published. PostgreSQL gets its own spelling of them.
const (
	articleTable = `CREATE TABLE article_log (username varchar(100) NOT NULL, remote_ip varbinary(16) NOT NULL,
		remote_ip_block varbinary(16) NOT NULL, login_attempt_time datetime NOT NULL)`
	articleCount = `SELECT SUM(1), SUM(CASE WHEN remote_ip = $1 THEN 1 ELSE 0 END),
		SUM(CASE WHEN (remote_ip BETWEEN $2 AND $3) THEN 1 ELSE 0 END),
		(SELECT COUNT(DISTINCT remote_ip_block) FROM article_log
			WHERE username = $4 AND login_attempt_time >= (NOW() - INTERVAL 10 SECOND))
		FROM article_log WHERE login_attempt_time >= (NOW() - INTERVAL 10 SECOND)`
	articleInsert = `INSERT INTO article_log VALUES ($1, $2, $3, NOW())`
)

func (b *bench) spell(statement string) string {
	if b.kind == testdb.Postgres {
		return strings.NewReplacer("varbinary(16)", "bytea", "datetime", "timestamptz", "10 SECOND", "'10 second'").Replace(statement)
	}
	return strings.NewReplacer("$1", "?", "$2", "?", "$3", "?", "$4", "?").Replace(statement)
}

// prepared is a contender that runs prepared statements on the article's table, empty and analysed.
func (b *bench) prepared(name string, texts []string, login func([]*sql.Stmt) loginFunc) contender {
	return contender{name: name, peer: true, setUp: func(ctx context.Context, _ version) (subject, error) {
		setUp := []string{"DROP TABLE IF EXISTS article_log", b.spell(articleTable)}
		for _, column := range []string{"username", "remote_ip", "remote_ip_block", "login_attempt_time"} {
			setUp = append(setUp, fmt.Sprintf("CREATE INDEX article_%s ON article_log (%[1]s)", column))
		}
		if err := errors.Join(b.exec(ctx, setUp...), b.analyze(ctx, "article_log")); err != nil {
			return subject{}, err
		}
		var stmts []*sql.Stmt
		for _, text := range texts {
			stmt, err := b.db.PrepareContext(ctx, b.spell(text))
			if err != nil {
				return subject{}, err
			}
			stmts = append(stmts, stmt)
		}
		return subject{login: login(stmts), close: func() (err error) {
			for _, stmt := range stmts {
				err = errors.Join(err, stmt.Close())
			}
			return err
		}}, nil
	}}
}

func blockRange(addr netip.Addr) (first, last []byte) {
	a := addr.As4()
	return []byte{a[0], a[1], a[2], 0}, []byte{a[0], a[1], a[2], 255}
}

func (b *bench) article(limits sqlthrottle.Limits, t traffic) contender {
	rules := limits.Rules()
	return b.prepared("article", []string{articleCount, articleInsert}, func(stmts []*sql.Stmt) loginFunc {
		return func(ctx context.Context, n uint64) (bool, error) {
			l := t.login(n)
			first, last := blockRange(l.Addr)
			var counts [4]sql.NullInt64 // in the order of the rules
			err := stmts[0].QueryRowContext(ctx, l.Addr.AsSlice(), first, last, l.Username).Scan(&counts[3], &counts[0], &counts[1], &counts[2])
			for i, rule := range rules {
				if err != nil || counts[i].Int64 > int64(rule.Limit) {
					return false, err
				}
			}
			if !t.succeeds {
				_, err = stmts[1].ExecContext(ctx, l.Username, l.Addr.AsSlice(), first)
			}
			return true, err
		}
	})
}

func (b *bench) bareSelect() contender {
	return b.prepared("bare SELECT 1", []string{"SELECT 1"}, func(stmts []*sql.Stmt) loginFunc {
		return func(ctx context.Context, _ uint64) (bool, error) {
			return true, stmts[0].QueryRowContext(ctx).Scan(new(int))
		}
	})
}

func (b *bench) bareInsert(t traffic) contender {
	return b.prepared("bare INSERT", []string{articleInsert}, func(stmts []*sql.Stmt) loginFunc {
		return func(ctx context.Context, n uint64) (bool, error) {
			l := t.login(n)
			first, _ := blockRange(l.Addr)
			_, err := stmts[0].ExecContext(ctx, l.Username, l.Addr.AsSlice(), first)
			return true, err
		}
	})
}

// redisPeer is ulule/limiter with a key for each limit, one call after another.
// It stops at the first that is reached, and never gives a success back.
func (b *bench) redisPeer(limits sqlthrottle.Limits, t traffic) contender {
	return contender{name: "ulule/limiter on Redis", peer: true, setUp: func(ctx context.Context, _ version) (subject, error) {
		if err := b.redis.FlushAll(ctx).Err(); err != nil {
			return subject{}, err
		}
		store, err := limiterredis.NewStore(b.redis)
		if err != nil {
			return subject{}, err
		}
		var limiters []*limiter.Limiter
		for _, rule := range limits.Rules() {
			limiters = append(limiters, limiter.New(store, limiter.Rate{Period: 10 * time.Second, Limit: int64(rule.Limit)}))
		}
		return subject{close: func() error { return nil }, login: func(ctx context.Context, n uint64) (bool, error) {
			l := t.login(n)
			first, _ := blockRange(l.Addr)
			for i, key := range [...]string{"a" + l.Addr.String(), "b" + string(first), "u" + l.Username, "g"} {
				if state, err := limiters[i].Get(ctx, key); err != nil || state.Reached {
					return false, err
				}
			}
			return true, nil
		}}, nil
	}}
}
