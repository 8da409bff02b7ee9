package store

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"time"

	"github.com/sqlthrottle/go/internal/dialect"
	"github.com/sqlthrottle/go/queries"
)

var errReplica = errors.New("the database is read-only, as a replica is: connect to the primary, and let no proxy send reads elsewhere")

// onReplica reports whether an error came from a server that takes no writes.
func onReplica(err error) bool { return errors.Is(err, errReplica) || dialect.ReadOnly(err) }

const (
	// hiddenIdleConns is how many idle connections to expect in a pgxpool, which
	// does not show them in the statistics of the sql.DB.
	hiddenIdleConns = 16

	// After a lost race for a lock comes a pause of random length. The longest
	// possible pause doubles with each try, from minRacePause to maxRacePause.
	minRacePause = time.Millisecond
	maxRacePause = 16 * time.Millisecond
)

// A runner is a pool, or a connection from a pool.
type runner interface {
	ExecContext(context.Context, string, ...any) (sql.Result, error)
	QueryContext(context.Context, string, ...any) (*sql.Rows, error)
}

// A call sends the text of a statement to the database, and reads the answer.
type call func(ctx context.Context, on runner, text string) error

// retry repeats a call, within one timeout, for as long as the call loses a race
// for a lock or meets a stale connection. Repeating is safe even if the statement
// ran: every statement can run twice except the insert, whose tickets are unique.
func (s *SQL) retry(ctx context.Context, name, text string, run call) error {
	ctx, cancel := context.WithTimeout(ctx, s.timeout)
	defer cancel()
	var staleConns, idleConns int
	for pause := minRacePause; ; pause = min(2*pause, maxRacePause) {
		s.calls.Add(1)
		stale, err := s.try(ctx, text, run)
		switch {
		case err == nil:
			return nil
		case stale:
			// A restart or a failover spoils every idle connection. So the call
			// fails only when a new connection has turned out to be stale too.
			staleConns++
			idleConns = max(idleConns, s.db.Stats().Idle)
			mayBeOld := staleConns <= idleConns+1
			mayBeHidden := staleConns <= hiddenIdleConns && !onReplica(err)
			if mayBeOld || mayBeHidden {
				continue
			}
		case dialect.Transient(err):
			select {
			case <-time.After(rand.N(pause)):
				continue
			case <-ctx.Done():
			}
		}
		s.failures.Add(1)
		return fmt.Errorf("%s statement %q: %w", s.dialect, name, dialect.WithRemedy(err))
	}
}

// try makes a call once. A connection that turns out to be dead, or to lead to a
// replica, is stale, and leaves the pool.
func (s *SQL) try(ctx context.Context, text string, run call) (stale bool, err error) {
	if s.dialect == queries.SQLite {
		return false, run(ctx, s.db, text)
	}
	conn, err := s.db.Conn(ctx)
	if err != nil {
		return false, err
	}
	defer conn.Close()

	err = run(ctx, conn, s.wrap(ctx, text))
	switch {
	case err == nil, ctx.Err() != nil, dialect.Transient(err):
		return false, err
	case onReplica(err):
		s.discard(ctx, conn)
		return true, err
	default:
		// The pool drops a connection whose ping fails.
		pingErr := conn.PingContext(ctx)
		return pingErr != nil && ctx.Err() == nil, err
	}
}

// discard takes a live connection out of the pool.
func (s *SQL) discard(ctx context.Context, conn *sql.Conn) {
	if s.dialect == queries.Postgres {
		// A pool behind the sql.DB would otherwise keep the connection. If the
		// statement fails, the connection is broken, which serves as well.
		_, _ = conn.ExecContext(ctx, s.text("hang_up"))
	}
	_ = conn.Raw(func(any) error { return driver.ErrBadConn })
}

// wrap adds what every statement for a database server carries.
func (s *SQL) wrap(ctx context.Context, text string) string {
	if s.dialect == queries.Postgres {
		return dialect.ToPrimary + text
	}
	return s.withServerTimeout(ctx, text)
}

// withServerTimeout has MySQL give up on a statement a little before ctx ends.
// PostgreSQL needs no such help, because its driver cancels the statement.
func (s *SQL) withServerTimeout(ctx context.Context, text string) string {
	deadline, _ := ctx.Deadline()
	left := time.Until(deadline).Milliseconds()
	// To MySQL, a limit of zero is no limit.
	millis := max(left*9/10, 1)
	seconds := max(millis/1000, 1)
	verb, rest, _ := strings.Cut(text, " ")
	return s.text("bounded", fragment(verb), fragment(rest), millis, seconds)
}
