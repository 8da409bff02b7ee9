// Package replica offers a throttle over net/rpc, so that one test can drive two
// versions of it. It is compiled in each release's tree too, and so may use only
// what the first release has.
package replica

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"reflect"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sqlthrottle/go/migrations"
	"github.com/sqlthrottle/go/sqlthrottle"
)

// A Request is one call. Op says which, and so which other fields are read.
type Request struct {
	Op    string
	Realm string
	Now   time.Time // sets the realm's clock; if it is zero for "open", the database's is used

	Policy             sqlthrottle.Policy
	Preset             string // this version's own preset, whose rules come before Policy's
	Secret, PrivacyKey []byte
	Operator           bool

	Login  sqlthrottle.Login
	Target sqlthrottle.Target
	Prefix netip.Prefix
	Handle string
	Then   string // how an allowed attempt ends: "fail", "succeed", "cancel" or "handle"; or else never
}

// A Reply has whatever the call returned.
type Reply struct {
	sqlthrottle.Decision
	Token, Puzzle, Handle string
	Standings             []sqlthrottle.Standing
}

// A Replica is one process of an app, with a throttle for each realm.
type Replica struct {
	DB     *sql.DB
	realms sync.Map
}

type realm struct {
	*sqlthrottle.Throttle
	now atomic.Pointer[time.Time]
}

// Do is the only remote method.
func (r *Replica) Do(q Request, reply *Reply) error {
	ctx := context.Background()
	switch q.Op {
	case "migrate":
		return migrations.Up(ctx, r.DB)
	case "prune":
		_, err := sqlthrottle.Prune(ctx, r.DB, sqlthrottle.PruneOptions{Now: func() time.Time { return q.Now }})
		return err
	case "open":
		return r.open(ctx, q)
	}
	found, ok := r.realms.Load(q.Realm)
	if !ok {
		return fmt.Errorf("the realm %q is not open", q.Realm)
	}
	return found.(*realm).do(ctx, q, reply)
}

func (r *Replica) open(ctx context.Context, q Request) (err error) {
	opened := new(realm)
	opened.now.Store(&q.Now)
	cfg := sqlthrottle.Config{
		Realm: q.Realm, Policy: q.Policy, Secret: q.Secret, PrivacyKey: q.PrivacyKey, Operator: q.Operator,
		Timeout: time.Minute, Wait: time.Minute, Logger: slog.New(slog.DiscardHandler),
	}
	// A version that has a history keeps one, so that every story shows that it changes nothing.
	if history := reflect.ValueOf(&cfg).Elem().FieldByName("History"); history.IsValid() {
		history.SetInt(int64(24 * time.Hour))
	}
	if q.Preset != "" {
		if cfg.Policy, err = sqlthrottle.Preset(q.Preset); err != nil {
			return err
		}
		cfg.Policy.Rules = append(cfg.Policy.Rules, q.Policy.Rules...)
	}
	if !q.Now.IsZero() {
		cfg.Now = func() time.Time { return *opened.now.Load() }
	}
	if opened.Throttle, err = sqlthrottle.New(ctx, r.DB, cfg); err == nil {
		r.realms.Store(q.Realm, opened)
	}
	return err
}

func (r *realm) do(ctx context.Context, q Request, reply *Reply) (err error) {
	r.now.Store(&q.Now)
	var attempt *sqlthrottle.Attempt
	switch q.Op {
	case "begin":
		attempt, err = r.Begin(ctx, q.Login)
	case "resume":
		attempt, err = r.Resume(ctx, q.Handle)
	case "issue":
		reply.Token, err = r.IssueDeviceToken(ctx, q.Login)
	case "revoke":
		err = r.RevokeDevices(ctx, q.Target)
	case "reset":
		reply.Token, err = r.reset(ctx, q.Login)
	case "inspect":
		reply.Standings, err = r.Inspect(ctx, q.Target)
	case "unlock":
		_, err = r.Unlock(ctx, q.Target)
	case "ban":
		err = r.Ban(ctx, q.Prefix, time.Hour, "test")
	case "unban":
		_, err = r.Unban(ctx, q.Prefix)
	case "close":
		err = r.Close()
	default:
		err = errors.New("unknown operation " + q.Op)
	}
	if err != nil || attempt == nil {
		return err
	}
	switch q.Then {
	case "fail":
		err = attempt.Fail(ctx)
	case "succeed":
		err = attempt.Succeed(ctx)
	case "cancel":
		err = attempt.Cancel(ctx)
	case "handle":
		reply.Handle, err = attempt.Handle()
	}
	reply.Decision, reply.Token, reply.Puzzle = attempt.Decision(), attempt.DeviceToken(), attempt.Puzzle()
	return err
}

// reset calls Reset, in the versions that have it.
func (r *realm) reset(ctx context.Context, login sqlthrottle.Login) (string, error) {
	throttle, ok := any(r.Throttle).(interface {
		Reset(context.Context, sqlthrottle.Login) (string, error)
	})
	if !ok {
		return "", errors.New("this version has no Reset")
	}
	return throttle.Reset(ctx, login)
}
