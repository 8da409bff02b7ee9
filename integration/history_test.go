package integration

import (
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/sqlthrottle/go/internal/store/memory"
	"github.com/sqlthrottle/go/internal/testkit/testdb"
	"github.com/sqlthrottle/go/migrations"
	"github.com/sqlthrottle/go/sqlthrottle"
)

func memoryDB() *testdb.DB { return &testdb.DB{DB: memory.Open(), Dialect: inMemory} }

func withHistory(cfg sqlthrottle.Config) sqlthrottle.Config {
	cfg.History = 30 * day
	return cfg
}

// history returns the records of all a query's pages.
func (s *site) history(q sqlthrottle.HistoryQuery) []sqlthrottle.Record {
	s.t.Helper()
	var records []sqlthrottle.Record
	for {
		page, err := s.History(s.ctx, q)
		must(s.t, err)
		records = append(records, page.Records...)
		if page.Next == "" {
			return records
		}
		q.Page = page.Next
	}
}

// wantHistory checks a query's records, each spelt as its name, address, verdict, outcome and risks.
func (s *site) wantHistory(q sqlthrottle.HistoryQuery, want ...string) {
	s.t.Helper()
	var got []string
	for _, r := range s.history(q) {
		got = append(got, spelt(r.Username, r.Address, r.Verdict, r.Outcome, strings.Trim(fmt.Sprint(r.Risks), "[]")))
	}
	equal(s.t, "history", strings.Join(got, "; "), strings.Join(want, "; "))
}

// summary returns that of the last span of time.
func (s *site) summary(span time.Duration) sqlthrottle.Summary {
	s.t.Helper()
	summary, err := s.Summary(s.ctx, s.now().Add(-span), time.Time{}, 0)
	must(s.t, err)
	return summary
}

// tableText returns all that some tables hold.
func (s *site) tableText(tables ...string) string {
	s.t.Helper()
	needSQL(s.t, s.db)
	var all strings.Builder
	for _, table := range tables {
		rows, err := s.db.QueryContext(s.ctx, "SELECT * FROM "+table)
		must(s.t, err)
		columns, err := rows.Columns()
		must(s.t, err)
		for rows.Next() {
			fields := make([]any, len(columns))
			for i := range fields {
				fields[i] = new(any)
			}
			must(s.t, rows.Scan(fields...))
			for _, field := range fields {
				all.WriteString(text(*field.(*any)) + " ")
			}
		}
		must(s.t, errors.Join(rows.Err(), rows.Close()))
	}
	return all.String()
}

func TestHistoryTellsWhatHappenedAfterARestart(t *testing.T) {
	each(t, withHistory(rules(perAddress(2))), func(t *testing.T, s *site) {
		s.succeed(from("Bob", office))
		s.fail(1, from("alice", home))
		s.advance(time.Second)
		s.succeed(from("alice", home))
		for range 5 {
			s.guess(from("bob", cafe))
		}
		s.restart()
		s.advance(2 * day)
		s.prune()

		s.wantHistory(sqlthrottle.HistoryQuery{Username: "ALICE"}, "alice "+home+" allow success", "alice "+home+" allow failure")
		refused := "Bob " + cafe + " refuse"
		failed := "Bob " + cafe + " allow failure"
		s.wantHistory(sqlthrottle.HistoryQuery{Addr: netip.MustParseAddr(cafe), Limit: 2}, refused, refused, refused, failed, failed)
		s.wantHistory(sqlthrottle.HistoryQuery{Only: sqlthrottle.OnlySignIns, Until: epoch.Add(time.Second)}, "Bob "+office+" allow success")
		s.wantHistory(sqlthrottle.HistoryQuery{Since: epoch.Add(time.Hour)})

		summary, err := s.Summary(s.ctx, epoch.Add(-time.Hour), epoch.Add(time.Hour), time.Hour)
		must(t, err)
		equal(t, "totals", summary.Totals, sqlthrottle.Totals{Since: epoch.Add(-time.Hour), Until: epoch.Add(time.Hour), Successes: 2, Failures: 3, Refusals: 3})
		equal(t, "steps", spelt(len(summary.Steps), summary.Steps[0].Failures, summary.Steps[1].Failures), "2 0 3")
		equal(t, "rule", summary.Rules[0], sqlthrottle.RuleTotals{Rule: s.Policy().Rules[0].Name, Refusals: 3})
		equal(t, "setting", summary.History, 30*day)
		top := summary.TopAddresses[0]
		equal(t, "top address", spelt(top.Name, top.Failures, top.Refusals), cafe+" 2 3")
		equal(t, "top account", summary.TopAccounts[0].Name, "Bob")
		equal(t, "records by key", len(s.history(sqlthrottle.HistoryQuery{Key: top.Key})), 5)

		s.advance(29 * day)
		s.wantHistory(sqlthrottle.HistoryQuery{})
		pruned, err := sqlthrottle.Prune(s.ctx, s.db.DB, sqlthrottle.PruneOptions{Now: s.now, BatchSize: 3, Timeout: time.Minute})
		must(t, err)
		equal(t, "rows pruned from the history and its totals", pruned.HistoryRows, 8+2)
		equal(t, "what is left", s.tableText("login_log_history", "login_log_totals"), "")
	})
}

func TestWithoutTheSettingOnlyTotalsAreKept(t *testing.T) {
	each(t, sqlthrottle.Config{}, func(t *testing.T, s *site) {
		s.fail(1, from("alice", home))
		s.succeed(from("alice", home))
		summary := s.summary(time.Hour)
		equal(t, "totals", spelt(summary.Totals.Failures, summary.Totals.Successes, summary.History, len(summary.TopAccounts)), "1 1 0s 0")
		equal(t, "history", s.tableText("login_log_history"), "")
	})
}

func TestNamesThatMayBeSecretsAreNotKept(t *testing.T) {
	var log lockedBuffer
	cfg := withHistory(rules(perAccount(1)))
	cfg.EventLogger = slog.New(slog.NewTextHandler(&log, nil))
	cfg.Logger = cfg.EventLogger
	eachHeard(t, cfg, func(t *testing.T, s *site, h *heard) {
		token := from("ghp_token", home)
		token.SecretName = true
		s.succeed(token)
		must(t, s.replica().resume(s.handOn(s.admit(token))).Fail(s.ctx))
		for range 40 {
			s.guess(token)
		}
		h.wantNotices(t, []*site{s})
		equal(t, "the token is told of", strings.Contains(fmt.Sprint(h.takeEvents(), log.String()), "ghp_"), false)
		s.wantHistory(sqlthrottle.HistoryQuery{Username: "ghp_token"})
		tokenIsStored := s.db.Dialect != inMemory && strings.Contains(s.tableText("login_log", "login_log_history"), "ghp_")
		equal(t, "the token is stored", tokenIsStored, false)

		// A password in the wrong field can be read only while login_log has it.
		s.fail(1, from("hunter2", cafe))
		byAddress := sqlthrottle.HistoryQuery{Addr: netip.MustParseAddr(cafe)}
		s.wantHistory(byAddress, "hunter2 "+cafe+" allow failure")
		s.advance(2 * day)
		equal(t, "the name is a digest", s.history(byAddress)[0].Username[:1], "#")
		s.wantHistory(sqlthrottle.HistoryQuery{Username: "hunter2"}, "hunter2 "+cafe+" allow failure")
		equal(t, "the name is stored", strings.Contains(s.tableText("login_log_history"), "hunter2"), false)
	})
}

func TestHistoryUnderAPrivacyKeyAndErase(t *testing.T) {
	cfg := withHistory(withAddresses(perAddress(5)))
	cfg.PrivacyKey = secret
	each(t, cfg, func(t *testing.T, s *site) {
		alice := from("alice", home)
		alice.Account = "acme/17"
		s.fail(1, alice)
		s.succeed(alice)
		s.succeed(from("bob", home))
		records := s.history(sqlthrottle.HistoryQuery{Username: "alice"})
		equal(t, "records", spelt(len(records), records[0].Username, records[0].Account[:1], records[0].Address[:1]), "2 alice # #")
		equal(t, "records by account", len(s.history(sqlthrottle.HistoryQuery{Account: "acme/17"})), 2)

		s.fail(1, alice) // this one is not written yet
		s.erase(sqlthrottle.Target{Account: "acme/17"})
		records = s.history(sqlthrottle.HistoryQuery{})
		equal(t, "what is left", spelt(len(records), records[0].Kind, records[0].Username, records[0].Account), "2 erase")
		stored := s.tableText("login_log_history", "login_log_totals")
		for _, plain := range []string{"alice", "bob", "acme", home} {
			equal(t, plain+" is stored", strings.Contains(stored, plain), false)
		}
	})
}

func TestHostileNamesStayTextInTheHistory(t *testing.T) {
	each(t, withHistory(sqlthrottle.Config{}), func(_ *testing.T, s *site) {
		for name, want := range map[string]string{
			`'); DROP TABLE login_log_history; --`: `'); DROP TABLE login_log_history; --`,
			`{"a\",NULL}`:                          `{"a\",NULL}`,
			"nul\x00\x1b[2J\xff😀":                  `nul\x00\x1b[2J` + "\ufffd😀",
			strings.Repeat("é", 10_000):            strings.Repeat("é", 126) + "...",
		} {
			s.succeed(from(name, home))
			s.wantHistory(sqlthrottle.HistoryQuery{Username: name}, want+" "+home+" allow success")
		}
	})
}

func TestAFloodIsSummedAndTheLoudestAreKept(t *testing.T) {
	cfg := withHistory(sqlthrottle.Config{})
	cfg.Policy.Deny = []netip.Prefix{netip.MustParsePrefix("10.0.0.0/8")}
	each(t, cfg, func(t *testing.T, s *site) {
		const flood = 30_000
		for i := range flood {
			l := stranger(i)
			switch {
			case i < 1000: // these use up the allowance
			case i%10 == 0:
				l.Addr = netip.MustParseAddr("10.255.0.9")
			case i%10 == 1:
				l.Username = "alice"
			}
			s.begin(l)
		}
		// In the midst of it, a customer's typo and a sign-in are kept.
		s.fail(1, from("carol", home))
		s.succeed(from("alice", home))
		must(t, s.Flush(s.ctx))

		if n := len(s.history(sqlthrottle.HistoryQuery{Limit: 1000})); n > 400 {
			t.Errorf("the flood left %d records", n)
		}
		s.wantHistory(sqlthrottle.HistoryQuery{Addr: netip.MustParseAddr(home)}, "alice "+home+" allow success", "carol "+home+" allow failure")
		summary := s.summary(time.Hour)
		equal(t, "refusals", summary.Totals.Refusals, flood)
		equal(t, "dropped", spelt(summary.Totals.Dropped, s.Stats().History.Dropped), spelt(flood-300, flood-300))
		equal(t, "top address", spelt(summary.TopAddresses[0].Name, summary.TopAddresses[0].Refusals), "10.255.0.9 2900")
		equal(t, "top account", spelt(summary.TopAccounts[0].Name, summary.TopAccounts[0].Refusals), "alice 2900")
	})
}

func TestAlikeAttemptsAreSummedInOneRecord(t *testing.T) {
	cfg := withHistory(sqlthrottle.Config{})
	cfg.Policy.Deny = []netip.Prefix{netip.MustParsePrefix(cafe + "/32")}
	each(t, cfg, func(t *testing.T, s *site) {
		for range 2 {
			for range 500 {
				s.begin(from("alice", cafe))
			}
			s.advance(time.Second)
			must(t, s.Flush(s.ctx))
		}
		records := s.history(sqlthrottle.HistoryQuery{Only: sqlthrottle.OnlyUnsuccessful})
		equal(t, "records, and the last one's count and span", spelt(len(records), records[0].Count, records[0].Last.Sub(records[0].Time)), "100 901 1s")
	})
}

func TestLoginsGoOnWithoutTheHistorysTables(t *testing.T) {
	testdb.Each(t, func(t *testing.T, db *testdb.DB) {
		testdb.DownTo(t, db.DB, 1)
		var log lockedBuffer
		cfg := preset(t, "recommended")
		cfg.Logger = slog.New(slog.NewTextHandler(&log, nil))
		s := open(t, db, new(clock), cfg)
		s.fail(1, from("alice", home))
		s.succeed(from("alice", home))
		must(t, s.Flush(s.ctx))
		s.erase(sqlthrottle.Target{Username: "alice"})
		s.prune()
		equal(t, "the log of an app that asks for no history", log.String(), "")

		s = s.with(withHistory(cfg))
		s.succeed(from("alice", home))
		_, err := s.History(s.ctx, sqlthrottle.HistoryQuery{})
		equal(t, "the error is ErrNoHistory", errors.Is(err, sqlthrottle.ErrNoHistory), true)
		equal(t, "the log names the remedy", strings.Contains(log.String(), "migrate up"), true)
		equal(t, "the figures name the remedy", strings.Contains(s.Stats().History.Problem, "migrate up"), true)

		equal(t, "Flush fails", errors.Is(s.Flush(s.ctx), sqlthrottle.ErrNoHistory), true)

		// The migration takes effect with no restart.
		must(t, migrations.Up(s.ctx, db.DB))
		s.succeed(from("bob", home))
		s.wantHistory(sqlthrottle.HistoryQuery{}, "bob "+home+" allow success")
		equal(t, "problem", s.Stats().History.Problem, "")

		// What cannot be written for a while is not lost.
		_, err = db.ExecContext(s.ctx, "ALTER TABLE login_log_history RENAME TO elsewhere")
		must(t, err)
		s.succeed(from("carol", home))
		equal(t, "Flush fails", s.Flush(s.ctx) != nil, true)
		_, err = db.ExecContext(s.ctx, "ALTER TABLE elsewhere RENAME TO login_log_history")
		must(t, err)
		s.wantHistory(sqlthrottle.HistoryQuery{Username: "carol"}, "carol "+home+" allow success")
	})
}

func TestHistoryIsWrittenWithoutBeingAskedFor(t *testing.T) {
	s := open(t, testdb.SQLite(t), new(clock), withHistory(sqlthrottle.Config{}))
	s.succeed(from("alice", home))
	tool := s.with(sqlthrottle.Config{Operator: true})
	eventually(t, "the record is written", func() bool { return len(tool.history(sqlthrottle.HistoryQuery{})) == 1 })
}

func TestBadQuestionsNameTheirFault(t *testing.T) {
	s := open(t, memoryDB(), new(clock), withHistory(sqlthrottle.Config{}))
	for field, q := range map[string]sqlthrottle.HistoryQuery{
		"Limit":    {Limit: 1001},
		"Page":     {Page: "1.2; DROP"},
		"Only":     {Only: "everything"},
		"Key":      {Key: "alice"},
		"Username": {Username: " "},
		"Until":    {Since: epoch, Until: epoch},
	} {
		_, err := s.History(s.ctx, q)
		var fault *sqlthrottle.FieldError
		if !errors.As(err, &fault) || fault.Field != field {
			t.Errorf("%+v: got %v, want a fault in %s", q, err, field)
		}
	}
	for _, step := range []time.Duration{time.Second, time.Minute} {
		if _, err := s.Summary(s.ctx, epoch.Add(-2*day), epoch, step); err == nil {
			t.Errorf("a step of %v in two days was accepted", step)
		}
	}
}
