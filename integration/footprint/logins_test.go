package footprint

import (
	"flag"
	"fmt"
	"slices"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/sqlthrottle/go/internal/testkit/testdb"
)

var accounts = flag.Int("accounts", 10_000, "logins of each kind")

const (
	// So many logins of each kind come alone. The rest come in waves, which are
	// small and far enough apart to stay under the site-wide challenge.
	loneLogins   = 5
	waveSize     = 25
	betweenWaves = 11 * time.Second

	day = 24 * time.Hour
)

// BenchmarkLogins has every account make each kind of login in turn, and prints
// what one login adds to each table that grows.
func BenchmarkLogins(b *testing.B) {
	for _, kind := range []testdb.Kind{testdb.Postgres, testdb.MariaDB} {
		for _, history := range []time.Duration{0, 90 * day} {
			b.Run(fmt.Sprintf("%s/history=%t", kind, history > 0), func(b *testing.B) {
				for b.Loop() {
					measureLogins(b, openSite(b, kind, history))
				}
			})
		}
	}
}

func measureLogins(b *testing.B, s *site) {
	const (
		home = iota
		away
		attacker
	)
	tokens := make([]string, *accounts)
	signIn := func(place int) func(int) error {
		return func(n int) (err error) {
			login := member(n, place)
			login.DeviceToken = tokens[n]
			tokens[n], err = s.try(b, login, true)
			return err
		}
	}
	mistype := func(n int) error {
		login := member(n, home)
		login.DeviceToken = tokens[n]
		_, err := s.try(b, login, false)
		return err
	}
	guess := func(n int) error {
		_, err := s.try(b, member(n, attacker), false)
		return err
	}

	fmt.Printf("\n| Login | Statements, alone | In waves of %d | Table | Rows | Table bytes | Index bytes | Size before the rebuild |\n", waveSize)
	fmt.Println("|---|--:|--:|---|--:|--:|--:|--:|")
	before := s.rebuildTables(b)
	for _, kind := range []struct {
		name  string
		login func(n int) error
	}{
		{"An account's first", signIn(home)},
		{"Returning on another day", signIn(home)},
		{"Returning from a new block", signIn(away)},
		{"Wrong, from a known device", mistype},
		{"Wrong, from a stranger", guess},
	} {
		s.advance(day + time.Hour)
		alone, inWaves := s.countStatements(b, kind.login)
		after := s.rebuildTables(b)
		heading := fmt.Sprintf("| %s | %d | %.2f |", kind.name, alone, inWaves)
		for i, table := range after {
			if table.name == "login_log" || table.rows != before[i].rows {
				fmt.Println(heading, table.growthSince(before[i], *accounts))
				heading = "| | | |"
			}
		}
		before = after
	}
}

// countStatements makes a login for every account, and returns the statements for
// each. Stats leaves out the statements that write the history and the totals.
func (s *site) countStatements(b *testing.B, login func(n int) error) (alone uint64, inWaves float64) {
	if *accounts <= waveSize+loneLogins {
		b.Fatalf("-accounts must be above %d", waveSize+loneLogins)
	}
	crowd := *accounts - loneLogins
	start := s.Stats().Statements
	for first := 0; first < crowd; first += waveSize {
		s.advance(betweenWaves)
		var wave errgroup.Group
		for n := first; n < min(first+waveSize, crowd); n++ {
			wave.Go(func() error { return login(n) })
		}
		must(b, wave.Wait())
	}
	s.awaitQuiet()
	inWaves = float64(s.Stats().Statements-start) / float64(crowd)

	// The median leaves out the reads that a replica makes now and then, whatever its logins.
	var counts []uint64
	for n := crowd; n < *accounts; n++ {
		before := s.Stats().Statements
		s.advance(time.Second)
		must(b, login(n))
		s.awaitQuiet()
		counts = append(counts, s.Stats().Statements-before)
	}
	slices.Sort(counts)
	must(b, s.Flush(b.Context()))
	return counts[loneLogins/2], inWaves
}
