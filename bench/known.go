package main

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sqlthrottle/go/internal/testkit/testdb"
	"github.com/sqlthrottle/go/migrations"
	"github.com/sqlthrottle/go/sqlthrottle"
)

const (
	fewKnown = 1000 // addresses in the small table

	// Owners sign in at even gaps, from the moment that a replica starts in a flood.
	owners   = 60
	ownerGap = 100 * time.Millisecond
	// The flood is floodBurst new strangers in every floodGap: 10,000 a second.
	floodBurst = 100
	floodGap   = 10 * time.Millisecond
)

// A site is tables with many known addresses, and the app that runs on them.
type site struct {
	*bench
	known int
}

func (s site) prefix() string { return fmt.Sprintf("known%d_", s.known) }

func (s site) config() sqlthrottle.Config {
	return sqlthrottle.Config{Policy: sqlthrottle.Recommended(), TablePrefix: s.prefix(), Secret: []byte(strings.Repeat("bench", 8))}
}

// knownAddresses holds a site with many known addresses against one with few. It
// has a server of its own, so that the large table slows no other work.
func (b *bench) knownAddresses(ctx context.Context) ([]row, error) {
	var apart bench
	if err := apart.start(ctx, b.kind, nil); err != nil {
		return nil, err
	}
	defer apart.stop()
	small, large := site{&apart, fewKnown}, site{&apart, *known}
	for _, s := range []site{small, large} {
		if err := s.fill(ctx); err != nil {
			return nil, err
		}
	}
	calls, err := timeCalls(ctx, small, large)
	if err != nil {
		return nil, err
	}
	flood, err := large.startInFlood(ctx)
	if err != nil {
		return nil, err
	}
	calm, err := large.startInCalm(ctx)
	return append(calls, flood, calm), err
}

func owner(n int) sqlthrottle.Login {
	return sqlthrottle.Login{Username: fmt.Sprint("owner", n), Addr: netip.AddrFrom4([4]byte{100, 64, byte(n), 1})}
}

// signIn makes one login, and reports whether it was allowed.
func signIn(ctx context.Context, t *sqlthrottle.Throttle, login sqlthrottle.Login, end func(*sqlthrottle.Attempt, context.Context) error) (bool, error) {
	attempt, err := t.Begin(ctx, login)
	if err != nil {
		return false, err
	}
	return attempt.Allowed(), end(attempt, ctx)
}

// fill has the owners sign in, and copies the rows of one of them under other
// keys. The copies are older, so a new replica reads the owners' rows last.
func (s site) fill(ctx context.Context) error {
	if err := migrations.Up(ctx, s.db, migrations.WithTablePrefix(s.prefix())); err != nil {
		return err
	}
	t, err := sqlthrottle.New(ctx, s.db, s.config())
	if err != nil {
		return err
	}
	for n := 0; n < owners && err == nil; n++ {
		_, err = signIn(ctx, t, owner(n), (*sqlthrottle.Attempt).Succeed)
	}
	if err := errors.Join(err, t.Close()); err != nil {
		return err
	}

	// Indexes whose keys come in no order are much quicker to build afterwards.
	table := s.prefix() + "login_log"
	var statements []string
	copies := []string{s.copyRows("_known", 0), s.copyRows("_room", 1)}
	if s.kind == testdb.Postgres {
		statements = slices.Concat(
			[]string{fmt.Sprintf("DROP INDEX %s_expires, %[1]s_global_key", table)},
			copies,
			[]string{
				fmt.Sprintf("CREATE INDEX %s_expires ON %[1]s (expires_us)", table),
				fmt.Sprintf("CREATE INDEX %s_global_key ON %[1]s (global_key, at_us) WHERE global_key IS NOT NULL", table),
				"VACUUM (ANALYZE, PARALLEL 0) " + table, // a container has too little shared memory for more workers
				"CHECKPOINT",
			})
	} else {
		statements = slices.Concat(
			[]string{"ALTER TABLE " + table + " DROP KEY expires, DROP KEY global_key"},
			copies,
			[]string{"ALTER TABLE " + table + " ADD KEY expires (expires_us), ADD KEY global_key (global_key, at_us)", "ANALYZE TABLE " + table})
	}
	return s.exec(ctx, statements...)
}

// copyRows returns a statement that makes a row of one kind for each known address.
// Their keys are spread over all digests, and differ between kinds by the offset. Their
// times are scattered over 29 days, as renewals leave them.
func (s site) copyRows(kind string, offset int) string {
	numbers := fmt.Sprintf("seq_1_to_%d", s.known)
	n := "CAST(seq AS SIGNED)"
	if s.kind == testdb.Postgres {
		numbers = fmt.Sprintf("generate_series(1::bigint, %d) seq", s.known)
		n = "seq"
	}
	step := (1 << 62) / int64(s.known)
	ticket := fmt.Sprintf("-%s * %d * 2 + %d", n, step-1, offset)
	key := fmt.Sprintf("(%s - %d) * %d * 3 + %d", n, s.known/2, step, offset+1)
	age := fmt.Sprintf("(1 + %s * 2654435761 %% %d) * %d", n, s.known, (29*24*time.Hour).Microseconds()/int64(s.known))
	return fmt.Sprintf(`INSERT INTO %[1]s (realm, direction, username, address, block, state, global_key,
			ticket, at_us, expires_us, block_key, address_key, subject_key, pair_key)
		SELECT realm, direction, '', '', '', state, global_key,
			%[4]s, at_us - %[5]s, expires_us - %[5]s, block_key * 0 + %[6]s, address_key * 0 + %[6]s, subject_key * 0 + %[6]s, %[6]s
		FROM (SELECT * FROM %[1]s WHERE direction = '%[2]s' ORDER BY id LIMIT 1) model, %[3]s`,
		s.prefix()+"login_log", kind, numbers, ticket, age, key)
}

// startInFlood starts a replica, and from that moment sends it a flood of strangers
// and the owners, who have no cookies and solve no puzzles.
func (s site) startInFlood(ctx context.Context) (row, error) {
	t, err := sqlthrottle.New(ctx, s.db, s.config())
	if err != nil {
		return row{}, err
	}
	floodCtx, endFlood := context.WithCancel(ctx)
	var flood sync.WaitGroup
	var strangers atomic.Uint64
	var overloaded bool
	flood.Go(func() {
		// The flood keeps its pace whether or not it is answered.
		for next := time.Now(); floodCtx.Err() == nil; next = next.Add(floodGap) {
			time.Sleep(time.Until(next))
			overloaded = overloaded || t.Stats().Overloaded
			for range floodBurst {
				flood.Go(func() {
					stranger := wrong.login(strangers.Add(1))
					stranger.ChallengePassed = true
					_, _ = signIn(floodCtx, t, stranger, (*sqlthrottle.Attempt).Fail) // the end of the flood is an error
				})
			}
		}
	})

	var nextOwner atomic.Int64
	r, err := drivePaced(ctx, subject{
		statements: func() uint64 { return t.Stats().Statements },
		login: func(ctx context.Context, _ uint64) (bool, error) {
			return signIn(ctx, t, owner(int(nextOwner.Add(1))-1), (*sqlthrottle.Attempt).Succeed)
		},
	}, ownerGap, owners)
	endFlood()
	flood.Wait()

	note := fmt.Sprintf("%d of %d owners let in; %d strangers; %d statements; outages for %v; overloaded: %v",
		r.allowed, owners, strangers.Load(), r.statements, t.Stats().OutageTime, overloaded)
	return row{work: "A replica started in a flood", name: "owners", result: r, note: note}, errors.Join(err, t.Close())
}

// startInCalm times how long a new replica goes on sending statements after one
// login, which is how long it takes to read the known addresses.
func (s site) startInCalm(ctx context.Context) (row, error) {
	t, err := sqlthrottle.New(ctx, s.db, s.config())
	if err != nil {
		return row{}, err
	}
	started := time.Now()
	_, err = signIn(ctx, t, owner(0), (*sqlthrottle.Attempt).Succeed)

	const quiet = 3 * time.Second // longer than a statement may take
	var statements uint64
	lastChange := started
	for time.Since(lastChange) < quiet && ctx.Err() == nil {
		time.Sleep(50 * time.Millisecond)
		if now := t.Stats().Statements; now != statements {
			statements = now
			lastChange = time.Now()
		}
	}
	took := lastChange.Sub(started)
	r := row{work: "A replica started in calm", name: "reading the known addresses"}
	r.result = result{rate: 1 / took.Seconds(), p50: took, p99: took}
	r.note = fmt.Sprintf("%d statements; outages for %v", statements, t.Stats().OutageTime)
	return r, errors.Join(err, t.Close())
}
