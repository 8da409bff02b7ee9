package integration

import (
	"context"
	"fmt"
	"log/slog"
	"net/netip"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/sqlthrottle/go/internal/testkit/testdb"
	"github.com/sqlthrottle/go/sqlthrottle"
)

// heard has what an app's hooks have been given.
type heard struct {
	mu      sync.Mutex
	events  []sqlthrottle.Event
	notices []sqlthrottle.Notice
}

// listening returns cfg with hooks that fill in h, on every replica.
func (h *heard) listening(cfg sqlthrottle.Config) sqlthrottle.Config {
	cfg.OnEvent = func(_ context.Context, e sqlthrottle.Event) {
		h.mu.Lock()
		defer h.mu.Unlock()
		h.events = append(h.events, e)
	}
	cfg.OnNotice = func(_ context.Context, n sqlthrottle.Notice) {
		h.mu.Lock()
		defer h.mu.Unlock()
		h.notices = append(h.notices, n)
	}
	return cfg
}

// takeEvents returns the events since the last call.
func (h *heard) takeEvents() []sqlthrottle.Event {
	h.mu.Lock()
	defer h.mu.Unlock()
	events := h.events
	h.events = nil
	return events
}

// wantEvents checks the events since the last call, each spelt as its kind, name, verdict, outcome and trust.
func (h *heard) wantEvents(t *testing.T, want ...string) []sqlthrottle.Event {
	t.Helper()
	events := h.takeEvents()
	var got []string
	for _, e := range events {
		got = append(got, spelt(e.Kind, e.Username, e.Verdict, e.Outcome, e.Trust))
	}
	equal(t, "events", strings.Join(got, "; "), strings.Join(want, "; "))
	return events
}

// spelt joins the values that are not empty.
func spelt(values ...any) string { return strings.Join(strings.Fields(fmt.Sprintln(values...)), " ") }

// wantNotices flushes the replicas, and checks the notices since the last call, each spelt as its kind and name.
func (h *heard) wantNotices(t *testing.T, replicas []*site, want ...string) []sqlthrottle.Notice {
	t.Helper()
	for _, s := range replicas {
		must(t, s.Flush(s.ctx))
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	notices := h.notices
	h.notices = nil
	var got []string
	for _, n := range notices {
		got = append(got, spelt(n.Kind, n.Username))
	}
	equal(t, "notices", strings.Join(got, "; "), strings.Join(want, "; "))
	return notices
}

// eachHeard is each, with hooks.
func eachHeard(t *testing.T, cfg sqlthrottle.Config, test func(t *testing.T, s *site, h *heard)) {
	t.Helper()
	everyDatabase(t, func(t *testing.T, db *testdb.DB) {
		h := new(heard)
		test(t, open(t, db, new(clock), h.listening(cfg)), h)
	})
}

func TestEachAttemptHasOneEventAtItsEnd(t *testing.T) {
	eachHeard(t, withAddresses(perAddress(1)), func(t *testing.T, s *site, h *heard) {
		alice := from("alice", home)
		attempt := s.admit(alice)
		h.wantEvents(t)
		must(t, attempt.Succeed(s.ctx))
		must(t, attempt.Fail(s.ctx))
		first := h.wantEvents(t, "attempt alice allow success")[0]
		equal(t, "address", first.Addr, alice.Addr)
		equal(t, "time", first.Time, epoch)
		equal(t, "length of the new device's id", len(first.Device), 16)

		must(t, s.Flush(s.ctx))
		s.fail(1, alice)
		alice.DeviceToken = attempt.DeviceToken()
		s.wantAllowed(alice)
		events := h.wantEvents(t, "attempt alice allow failure address", "attempt alice allow canceled device")
		equal(t, "the returning device", events[1].Device, first.Device)

		s.fail(1, from("bob", cafe))
		s.guess(from("bob", cafe))
		events = h.wantEvents(t, "attempt bob allow failure", "attempt bob refuse")
		equal(t, "rule", events[1].Rule, s.Policy().Rules[0].Name)
	})
}

func TestAnEventHasTheContextOfWhoeverSettles(t *testing.T) {
	type key struct{}
	var got []any
	cfg := sqlthrottle.Config{OnEvent: func(ctx context.Context, e sqlthrottle.Event) {
		got = append(got, ctx.Value(key{}), e.Account, e.Outcome)
		panic("a hook that only watches must not fail a login")
	}}
	s := open(t, memoryDB(), new(clock), cfg)
	l := from("alice", home)
	l.Account = "acme/17"
	resumed := s.replica().resume(s.handOn(s.admit(l)))
	must(t, resumed.Succeed(context.WithValue(s.ctx, key{}, "the request")))
	equal(t, "events", spelt(got...), "the request acme/17 success")
}

func TestAttemptsThatNobodySettlesAreSeen(t *testing.T) {
	eachHeard(t, sqlthrottle.Config{}, func(t *testing.T, s *site, h *heard) {
		slow := s.admit(from("slow", home))
		forgotten := s.admit(from("forgotten", home))
		s.advance(tick)
		s.handOn(s.admit(from("lost", home)))
		must(t, s.replica().resume(s.handOn(s.admit(from("elsewhere", home)))).Fail(s.ctx))
		h.wantEvents(t, "attempt elsewhere allow failure")

		s.advance(time.Minute)
		must(t, s.Flush(s.ctx))
		equal(t, "attempts given up on", len(h.takeEvents()), 2)
		must(t, forgotten.Fail(s.ctx))
		must(t, slow.Succeed(s.ctx))
		h.wantEvents(t, "attempt slow allow success")

		s.advance(4 * time.Minute)
		must(t, s.Flush(s.ctx))
		h.wantEvents(t, "attempt lost allow abandoned")

		s.admit(from("open", home))
		must(t, s.Close())
		h.wantEvents(t, "attempt open allow abandoned")
	})
}

func TestActsAreEventsAndRecords(t *testing.T) {
	eachHeard(t, withHistory(withAddresses(perAddress(5))), func(t *testing.T, s *site, h *heard) {
		tool := s.with(h.listening(sqlthrottle.Config{Operator: true}))
		ctx := sqlthrottle.WithOperator(s.ctx, "sam", "ticket\n7")
		alice := sqlthrottle.Target{Username: "alice"}
		prefix := netip.MustParsePrefix(cafe + "/32")

		_, err := tool.Unlock(ctx, alice)
		must(t, err)
		must(t, tool.Ban(ctx, prefix, time.Hour, "scanner"))
		for range 2 { // the second ends no ban
			_, err = tool.Unban(ctx, prefix)
			must(t, err)
		}
		s.advance(time.Second)
		must(t, s.RevokeDevices(ctx, alice))
		_, err = tool.Unlock(ctx, sqlthrottle.Target{})
		equal(t, "an unlock of nobody fails", err != nil, true)
		events := h.wantEvents(t, "unlock alice", "ban", "unban", "revoke alice")
		equal(t, "who and why", events[0].Operator+events[0].Reason, "samticket\n7")

		acts := s.history(sqlthrottle.HistoryQuery{Only: sqlthrottle.OnlyActs})
		equal(t, "acts", len(acts), 4)
		equal(t, "the newest", spelt(acts[0].Kind, acts[0].Username, acts[0].Operator, acts[0].Reason, acts[0].Detail), `revoke alice sam ticket\n7 all`)
		equal(t, "acts at the banned address", len(s.history(sqlthrottle.HistoryQuery{Addr: prefix.Addr()})), 2)
	})
}

func TestTheEventLineIsStable(t *testing.T) {
	var log lockedBuffer
	cfg := preset(t, "recommended")
	cfg.EventLogger = slog.New(slog.NewTextHandler(&log, nil))
	s := open(t, memoryDB(), new(clock), cfg)
	s.fail(1, from("eve\n address=192.0.2.9", "2001:db8::7"))
	_, line, _ := strings.Cut(log.String(), " ")
	equal(t, "line", line, `level=INFO msg="sqlthrottle: event" kind=attempt verdict=allow outcome=failure address=2001:db8::7 `+
		`rule="" trust="" device="" risk="" action="" reported="" username="eve\\n address=192.0.2.9" account=""`+"\n")
}

func TestABotnetGivesOneNoticeAndTyposGiveNone(t *testing.T) {
	eachHeard(t, preset(t, "recommended"), func(t *testing.T, s *site, h *heard) {
		replicas := []*site{s, s.replica(), s.replica()}
		bob := from("bob", home)
		s.fail(2, bob)
		s.advance(time.Minute)
		s.succeed(bob)
		h.wantNotices(t, replicas, "new-device bob")

		// An owner who has forgotten her password tries at home and on her phone.
		for i := range 16 {
			s.guess(from("carol", []string{home, cafe}[i%2]))
			s.advance(time.Minute)
		}
		h.wantNotices(t, replicas)

		for i := range 90 {
			replicas[i%3].guess(atAlice(i))
			s.advance(time.Minute)
		}
		notice := h.wantNotices(t, replicas, "account-attack alice")[0]
		equal(t, "sentence", notice.String(), "Somebody is trying to get into this account: at least 10 attempts since 2026-03-01 12:17 UTC.")
	})
}

func TestANewDeviceIsToldOfOnce(t *testing.T) {
	eachHeard(t, withDevices(perAddress(5)), func(t *testing.T, s *site, h *heard) {
		replicas := []*site{s, s.replica()}
		alice := s.known(from("alice", home))
		replicas[1].succeed(from("alice", home))
		h.wantNotices(t, replicas, "new-device alice")

		alice.Addr = netip.MustParseAddr(cafe)
		s.succeed(alice)
		h.wantNotices(t, replicas)
		s.succeed(from("alice", office))
		equal(t, "address", h.wantNotices(t, replicas, "new-device alice")[0].Addr.String(), office)

		// Whoever comes back after a revocation is news again, and an erasure leaves no trace of the news.
		must(t, s.RevokeDevices(s.ctx, sqlthrottle.Target{Username: "alice"}))
		s.succeed(from("alice", office))
		h.wantNotices(t, replicas, "new-device alice")
		s.erase(sqlthrottle.Target{Username: "alice"})
		equal(t, "rows", s.rows("direction <> 'revoked'"), 0)
	})
}

func TestTheSiteIsAttackedAndCalmOnce(t *testing.T) {
	eachHeard(t, sqlthrottle.Config{}, func(t *testing.T, s *site, h *heard) {
		replicas := []*site{s, s.replica()}
		s.fail(1, from("typo", home))
		s.advance(5 * time.Minute)
		began := s.now()
		for i := range 30 {
			replicas[i%2].fail(1, stranger(i))
			s.advance(4 * time.Second)
		}
		// Neither replica has seen enough by itself.
		equal(t, "since", h.wantNotices(t, replicas, "site-attack")[0].Since, began)
		s.advance(10 * time.Minute)
		h.wantNotices(t, append(replicas, s.replica()))
		equal(t, "attack", s.summary(time.Minute).Attacks[0], sqlthrottle.Attack{Since: began, Last: began.Add(time.Minute), Ongoing: true, Attempts: 30})

		s.advance(25 * time.Minute)
		equal(t, "since", h.wantNotices(t, replicas, "site-calm")[0].Since, began)
		equal(t, "attacks in the last minute", len(s.summary(time.Minute).Attacks), 0)
		equal(t, "still on", s.summary(time.Hour).Attacks[0].Ongoing, false)
	})
}
