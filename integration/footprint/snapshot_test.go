package footprint

import (
	"database/sql"
	"fmt"
	"testing"
	"time"

	"github.com/sqlthrottle/go/internal/testkit/testdb"
)

// BenchmarkLongTransaction prints how many pages a login reads on PostgreSQL while
// a snapshot is held, as a backup holds one. The rows that successes have deleted
// cannot be removed meanwhile, so each count steps over those in its windows.
func BenchmarkLongTransaction(b *testing.B) {
	const logins = 10_000
	for b.Loop() {
		fmt.Printf("\n| Pages that a login reads | At first | After %d logins | When the snapshot has ended |\n|---|--:|--:|--:|\n", logins)
		for _, c := range []struct {
			name string
			who  func(n int) int
		}{
			{"One client, ten logins a second", func(int) int { return 0 }},
			{"A new client each time, ten a second", func(n int) int { return n }},
		} {
			s := openSite(b, testdb.Postgres, 0)
			s.db.SetMaxOpenConns(1) // so that one session has all the statistics
			next := 0
			signIn := func(times int) {
				for range times {
					s.advance(100 * time.Millisecond)
					_, err := s.try(b, member(c.who(next), 0), true)
					must(b, err)
					next++
				}
			}
			pagesForEach := func() int {
				const sample = 10
				before := s.pagesRead(b)
				signIn(sample)
				return (s.pagesRead(b) - before) / sample
			}

			release := s.holdSnapshot(b)
			first := pagesForEach()
			signIn(logins)
			held := pagesForEach()
			release()
			signIn(1) // marks the dead rows, so that later counts skip them
			fmt.Printf("| %s | %d | %d | %d |\n", c.name, first, held, pagesForEach())
		}
	}
}

func (s *site) holdSnapshot(b *testing.B) (release func()) {
	tx, err := testdb.Open(b, s.server.DSN).BeginTx(b.Context(), &sql.TxOptions{Isolation: sql.LevelRepeatableRead})
	must(b, err)
	_, err = tx.Exec("SELECT count(*) FROM login_log")
	must(b, err)
	return func() { must(b, tx.Rollback()) }
}

// pagesRead returns how many pages of login_log and its indexes have been read so far.
func (s *site) pagesRead(b *testing.B) (pages int) {
	s.awaitQuiet()
	_, err := s.db.Exec("SELECT pg_stat_force_next_flush()")
	must(b, err)
	const sum = "SELECT heap_blks_read + heap_blks_hit + idx_blks_read + idx_blks_hit FROM pg_statio_user_tables WHERE relname = 'login_log'"
	must(b, s.db.QueryRow(sum).Scan(&pages))
	return pages
}
