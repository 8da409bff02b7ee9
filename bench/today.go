package main

// scripts/release.sh copies this file for the release, with other import paths and
// another name for its type. So keep everything else out of it.

import (
	"context"
	"database/sql"
	"encoding/json"
	"strings"
	"sync"
	"time"

	"github.com/sqlthrottle/go/migrations"
	"github.com/sqlthrottle/go/sqlthrottle"
)

type today struct{}

func init() { versions["today"] = today{} }

func (today) tablePrefix(cfg config) string { return "today_" + cfg.tableName }

func (v today) migrate(ctx context.Context, db *sql.DB, cfg config) error {
	return migrations.Up(ctx, db, migrations.WithTablePrefix(v.tablePrefix(cfg)))
}

func (v today) prune(ctx context.Context, db *sql.DB, cfg config, keep time.Duration) (int64, error) {
	pruned, err := sqlthrottle.Prune(ctx, db, sqlthrottle.PruneOptions{TablePrefix: v.tablePrefix(cfg), Keep: keep})
	return pruned.Rows, err
}

func (today) policy(cfg config) (p sqlthrottle.Policy, err error) {
	if cfg.preset == "" {
		text, err := json.Marshal(cfg.policy) // the form that all versions share
		if err == nil {
			err = json.Unmarshal(text, &p)
		}
		return p, err
	}
	p, err = sqlthrottle.Preset(cfg.preset)
	for i, rule := range p.Rules {
		if cfg.noGlobal && rule.By == sqlthrottle.ByGlobal {
			p.Rules[i].Limit = unlimited
		}
	}
	return p, err
}

func (v today) open(ctx context.Context, db *sql.DB, cfg config, t traffic) (subject, error) {
	policy, err := v.policy(cfg)
	if err != nil {
		return subject{}, err
	}
	throttle, err := sqlthrottle.New(ctx, db, sqlthrottle.Config{
		Policy: policy, TablePrefix: v.tablePrefix(cfg), Secret: []byte(strings.Repeat("bench", 8)),
		History: cfg.history, // scripts/release.sh drops this line for a commit without the field
	})
	if err != nil {
		return subject{}, err
	}
	var cookies sync.Map // by name
	return subject{
		close:      throttle.Close,
		statements: func() uint64 { return throttle.Stats().Statements },
		login: func(ctx context.Context, n uint64) (bool, error) {
			who := t.login(n)
			login := sqlthrottle.Login{Username: who.Username, Addr: who.Addr, Password: who.Password}
			login.PasswordOnly = true // scripts/release.sh drops this line for a commit without the field
			if t.keepsCookies {
				cookie, _ := cookies.Load(who.Username)
				login.DeviceToken, _ = cookie.(string)
			}
			attempt, err := throttle.Begin(ctx, login)
			if err != nil || !attempt.Allowed() {
				return false, err
			}
			if !t.succeeds {
				return true, attempt.Fail(ctx)
			}
			err = attempt.Succeed(ctx)
			if t.keepsCookies {
				cookies.Store(who.Username, attempt.DeviceToken())
			}
			return true, err
		},
	}, nil
}
