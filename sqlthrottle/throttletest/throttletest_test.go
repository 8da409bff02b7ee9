package throttletest_test

import (
	"context"
	"fmt"
	"net/netip"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/sqlthrottle/go/sqlthrottle"
	"github.com/sqlthrottle/go/sqlthrottle/throttletest"
)

func alice(host byte) sqlthrottle.Login {
	return sqlthrottle.Login{Username: "alice", Addr: netip.AddrFrom4([4]byte{192, 0, 2, host})}
}

// try begins an attempt, expects a verdict, and ends the attempt.
func try(t *testing.T, throttle *sqlthrottle.Throttle, login sqlthrottle.Login, want sqlthrottle.Verdict,
	end func(*sqlthrottle.Attempt, context.Context) error,
) *sqlthrottle.Attempt {
	t.Helper()
	attempt, err := throttle.Begin(t.Context(), login)
	if err != nil {
		t.Fatal(err)
	}
	if got := attempt.Decision(); got.Verdict != want {
		t.Fatalf("got %+v, want %s", got, want)
	}
	if err := end(attempt, t.Context()); err != nil {
		t.Fatal(err)
	}
	return attempt
}

var (
	fail    = (*sqlthrottle.Attempt).Fail
	succeed = (*sqlthrottle.Attempt).Succeed
)

func TestALimitEndsWhenTheClockSaysSo(t *testing.T) {
	start := time.Date(2001, 2, 3, 4, 5, 6, 0, time.UTC)
	cfg := sqlthrottle.Config{Limits: sqlthrottle.Limits{PerIP: 1, Window: time.Hour}, Now: func() time.Time { return start }}
	throttle, clock := throttletest.New(t, cfg)
	try(t, throttle, alice(1), sqlthrottle.Allow, fail)
	clock.Advance(time.Hour - time.Second)
	try(t, throttle, alice(1), sqlthrottle.Refuse, fail)

	other, _ := throttletest.New(t, cfg)
	try(t, other, alice(1), sqlthrottle.Allow, fail)

	clock.Advance(time.Second)
	try(t, throttle, alice(1), sqlthrottle.Allow, fail)
	if got := clock.Now(); !got.Equal(start.Add(time.Hour)) {
		t.Errorf("the clock says %v", got)
	}
}

func TestSolve(t *testing.T) {
	for _, kind := range []sqlthrottle.PuzzleKind{sqlthrottle.PuzzleSHA256, sqlthrottle.PuzzleEquihash} {
		policy := sqlthrottle.Recommended()
		policy.ProofOfWork = &sqlthrottle.ProofOfWork{Always: true, Price: time.Minute, Kinds: []sqlthrottle.PuzzleKind{kind}}
		throttle, _ := throttletest.New(t, sqlthrottle.Config{Policy: policy})
		login := alice(1)
		login.Solution = throttletest.Solve(t, try(t, throttle, login, sqlthrottle.Challenge, fail).Puzzle())
		try(t, throttle, login, sqlthrottle.Allow, succeed)
		if policy.ProofOfWork.HashRate != 0 {
			t.Error("the caller's policy was changed")
		}
	}
}

func TestAdvanceDeliversNoticesAndHistory(t *testing.T) {
	var notices []sqlthrottle.Notice // under -race, this also shows that a test needs no lock
	throttle, clock := throttletest.New(t, sqlthrottle.Config{
		Policy:   sqlthrottle.Recommended(),
		History:  24 * time.Hour,
		OnNotice: func(_ context.Context, n sqlthrottle.Notice) { notices = append(notices, n) },
	})
	signedIn := clock.Now()
	try(t, throttle, alice(1), sqlthrottle.Allow, succeed)
	clock.Advance(time.Hour)
	if len(notices) != 1 || notices[0].Kind != sqlthrottle.NoticeNewDevice {
		t.Errorf("the notices are %+v", notices)
	}
	page, err := throttle.History(t.Context(), sqlthrottle.HistoryQuery{Username: "alice", Only: sqlthrottle.OnlySignIns})
	if err != nil || len(page.Records) != 1 || !page.Records[0].Time.Equal(signedIn) {
		t.Errorf("the history is %+v, with error %v", page, err)
	}
}

// doomed is a test that is expected to end early.
type doomed struct {
	testing.TB
	complaint string
}

func (d *doomed) Fatal(args ...any) { d.Fatalf("%s", fmt.Sprint(args...)) }

func (d *doomed) Fatalf(format string, args ...any) {
	d.complaint = fmt.Sprintf(format, args...)
	runtime.Goexit()
}

func TestMistakesEndTheTest(t *testing.T) {
	for want, mistake := range map[string]func(testing.TB){
		"Realm":          func(t testing.TB) { throttletest.New(t, sqlthrottle.Config{Realm: "two words"}) },
		"not challenged": func(t testing.TB) { throttletest.Solve(t, "") },
		"proof-of-work":  func(t testing.TB) { throttletest.Solve(t, "nonsense") },
	} {
		test := &doomed{TB: t}
		done := make(chan struct{})
		go func() {
			defer close(done)
			mistake(test)
		}()
		<-done
		if !strings.Contains(test.complaint, want) {
			t.Errorf("the complaint is %q, and should have %q", test.complaint, want)
		}
	}
}
