// Package replay shows what policies would have done to a log of past logins,
// by running it through the real throttle in memory and on the log's own
// clock.
package replay

import (
	"context"
	"crypto/rand"
	"database/sql"
	"errors"
	"fmt"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/sqlthrottle/go/cmd/sqlthrottle/internal/loginlog"
	"github.com/sqlthrottle/go/internal/store/memory"
	"github.com/sqlthrottle/go/sqlthrottle"
)

// A Policy is a policy with the name that reports give it.
type Policy struct {
	sqlthrottle.Policy
	Name    string
	Changes string // how it differs from what Name stands for, if it does
}

// A Visitor is told of each attempt, in time order, with one decision for each
// policy, and with its risks if it is a success. It must not keep the decisions.
type Visitor func(loginlog.Entry, []sqlthrottle.Decision, []sqlthrottle.Risk) error

// Run replays log under each policy, and judges the risks of its successes. visit may be nil.
func Run(ctx context.Context, log *loginlog.Log, policies []Policy, visit Visitor) (*Report, error) {
	players := make([]*Player, len(policies))
	for i, policy := range policies {
		p, err := NewPlayer(ctx, policy.Policy, log.First)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", policy.Name, err)
		}
		defer p.Close()
		players[i] = p
	}
	sources := newSourceCounter(len(policies))
	defer sources.close()
	findings := newRiskReader(ctx, log, policies)
	defer findings.close()

	report := newReport(log.Info, policies)
	index := 0
	for b, err := range playAhead(ctx, log, players) {
		if err != nil {
			return nil, err
		}
		for i, entry := range b.entries {
			decisions := b.decisions[i*len(players):][:len(players)]
			risks, err := findings.risksOf(index, entry)
			if err != nil {
				return nil, fmt.Errorf("judging risks: %w", err)
			}
			index++
			report.add(entry, decisions, risks)
			if err = sources.count(entry, decisions); err == nil && visit != nil {
				err = visit(entry, decisions, risks)
			}
			if err != nil {
				return nil, err
			}
		}
	}
	report.finish()
	if err := sources.fill(report); err != nil {
		return nil, fmt.Errorf("ranking the sources: %w", err)
	}
	return report, nil
}

// A Player is one policy's throttle, store and clock. The store drops expired
// rows by itself.
type Player struct {
	db       *sql.DB
	throttle *sqlthrottle.Throttle
	clock    atomic.Int64 // the throttle also reads it from its own goroutine
}

// NewPlayer returns a player whose clock stands at start. It judges no risks, so
// every success that the policy lets in earns trust.
func NewPlayer(ctx context.Context, policy sqlthrottle.Policy, start time.Time) (*Player, error) {
	policy.Risk = nil
	return newPlayer(ctx, memory.OpenSerial(), sqlthrottle.Config{Policy: policy}, start)
}

// newPlayer adds to cfg what every replay needs.
func newPlayer(ctx context.Context, db *sql.DB, cfg sqlthrottle.Config, start time.Time) (*Player, error) {
	p := &Player{db: db}
	p.setClock(start)

	cfg.Secret = make([]byte, sqlthrottle.MinSecretLen)
	_, _ = rand.Read(cfg.Secret) // it never fails
	// A fault must end the replay, not change its verdicts.
	cfg.Policy.OnOutage = sqlthrottle.OutageError
	cfg.Now = p.now
	cfg.Wait = -1 // each attempt is settled before the next begins
	cfg.Timeout = time.Hour
	cfg.Logger = slog.New(slog.DiscardHandler)

	var err error
	p.throttle, err = sqlthrottle.New(ctx, p.db, cfg)
	if err != nil {
		return nil, errors.Join(err, p.db.Close())
	}
	return p, nil
}

func (p *Player) now() time.Time { return time.Unix(0, p.clock.Load()) }

func (p *Player) setClock(to time.Time) { p.clock.Store(to.UnixNano()) }

func loginOf(e loginlog.Entry) sqlthrottle.Login {
	return sqlthrottle.Login{Username: e.Username, Addr: e.Addr, Password: e.Password, PasswordOnly: e.Password != ""}
}

// Play begins and settles one attempt. Attempts must come in time order.
func (p *Player) Play(ctx context.Context, e loginlog.Entry) (sqlthrottle.Decision, error) {
	p.setClock(e.Time)
	attempt, err := p.throttle.Begin(ctx, loginOf(e))
	if err != nil {
		return sqlthrottle.Decision{}, err
	}
	decision := attempt.Decision()
	if decision.Verdict == sqlthrottle.Challenge {
		// The log cannot say who would have given up, so everyone passes.
		if attempt, err = attempt.PassChallenge(ctx); err != nil {
			return decision, err
		}
		if !attempt.Allowed() {
			decision = attempt.Decision()
		}
	}
	if e.Success {
		return decision, attempt.Succeed(ctx)
	}
	return decision, attempt.Fail(ctx)
}

// Close releases the throttle and its store.
func (p *Player) Close() {
	_ = p.throttle.Close()
	_ = p.db.Close()
}
