package httpthrottle

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sqlthrottle/go/sqlthrottle"
	"github.com/sqlthrottle/go/sqlthrottle/throttletest"
)

// askForCode is the first step of an app with a second: 202 for the right password.
func askForCode(w http.ResponseWriter, r *http.Request) {
	if r.FormValue("password") != right {
		w.WriteHeader(http.StatusUnauthorized)
		return
	}
	if err := Unproven(r); err != nil {
		http.Error(w, err.Error(), http.StatusInternalServerError)
		return
	}
	w.WriteHeader(http.StatusAccepted)
}

// cookieHeader returns the header with which a browser sends a response's cookie back.
func cookieHeader(t *testing.T, w *httptest.ResponseRecorder, name string) []string {
	t.Helper()
	c := cookie(w, name)
	if c == nil {
		t.Fatalf("no cookie %s in %v", name, w.Header())
	}
	return []string{"Cookie", c.Name + "=" + c.Value}
}

func confirm(throttle *sqlthrottle.Throttle, username string, headers ...string) (*httptest.ResponseRecorder, error) {
	w := httptest.NewRecorder()
	return w, Confirm(w, post("/code", formType, "code=1", headers...), throttle, sqlthrottle.Login{Username: username})
}

func TestTrustWaitsForTheSecondStep(t *testing.T) {
	s := newSite(t, withDevices(limit(sqlthrottle.ByAccount, 1)), Config{}, askForCode)
	s.expect(202, login("alice", right)) // were this a failure, the next would be refused
	first := s.expect(202, login("alice", right))
	if cookie(first, deviceCookie) != nil || first.Header().Get(DeviceHeader) != "" {
		t.Fatalf("the password alone earned a token: %v", first.Header())
	}
	handle := cookieHeader(t, first, unprovenCookie)
	if c := cookie(first, unprovenCookie); !c.HttpOnly || !c.Secure || c.MaxAge != 1800 || first.Header().Get("Cache-Control") != "private" {
		t.Errorf("the handle came with %v", first.Header())
	}

	other := s.replica()
	if w, err := confirm(other, "bob", handle...); !errors.Is(err, sqlthrottle.ErrBadHandle) || len(w.Header()) > 0 {
		t.Fatalf("for another account: %v, with %v", err, w.Header())
	}
	s.advance(unprovenLifetime - time.Second)
	second, err := confirm(other, "alice", slices.Concat([]string{"Cookie", unprovenCookie + "=a-siblings"}, handle)...)
	if err != nil {
		t.Fatal(err)
	}
	if c := cookie(second, unprovenCookie); c == nil || c.MaxAge >= 0 {
		t.Errorf("the handle's cookie stays: %v", second.Header())
	}
	if _, err := confirm(s.throttle, "alice", handle...); !errors.Is(err, sqlthrottle.ErrResumed) {
		t.Errorf("a second time: %v", err)
	}

	s.expect(401, login("alice", "a guess"))
	s.expect(429, login("alice", right))
	s.expect(202, login("alice", right, cookieHeader(t, second, deviceCookie)...))
}

func TestConfirmNeedsALiveHandle(t *testing.T) {
	s := newSite(t, withDevices(limit(sqlthrottle.ByAccount, 1)), Config{}, askForCode)
	for name, spoil := range map[string]func(headers []string) []string{
		"none":    func([]string) []string { return nil },
		"forged":  func(headers []string) []string { return []string{UnprovenHeader, "x" + headers[1]} },
		"too old": func(headers []string) []string { s.advance(unprovenLifetime); return headers },
		"revoked": func(headers []string) []string {
			s.advance(time.Second)
			if err := s.throttle.RevokeDevices(t.Context(), sqlthrottle.Target{Username: "alice"}); err != nil {
				t.Fatal(err)
			}
			return headers
		},
	} {
		s.advance(time.Second)
		headers := spoil(cookieHeader(t, s.expect(202, login("alice", right)), unprovenCookie))
		if w, err := confirm(s.throttle, "alice", headers...); !errors.Is(err, sqlthrottle.ErrBadHandle) || len(w.Header()) > 0 {
			t.Errorf("%s: %v, with %v", name, err, w.Header())
		}
	}
}

func TestSecondStepWithoutCookies(t *testing.T) {
	s := newSite(t, withDevices(limit(sqlthrottle.ByAccount, 1)), Config{}, askForCode)
	handle := s.expect(202, login("alice", right)).Header().Get(UnprovenHeader)
	second, err := confirm(s.throttle, "alice", UnprovenHeader, handle)
	if err != nil {
		t.Fatal(err)
	}
	s.expect(401, login("alice", "a guess"))
	s.expect(202, login("alice", right, DeviceHeader, second.Header().Get(DeviceHeader)))
}

func TestSecondStepKeepsTheCookieOptions(t *testing.T) {
	cfg := Config{CookieDomain: "example.com", CookieSameSite: http.SameSiteStrictMode}
	s := newSite(t, withDevices(limit(sqlthrottle.ByAccount, 1)), cfg, askForCode)
	first := s.expect(202, login("alice", right))
	second := httptest.NewRecorder()
	r := post("/code", formType, "code=1", cookieHeader(t, first, unprovenCookie)...)
	if err := cfg.Confirm(second, r, s.throttle, sqlthrottle.Login{Username: "alice"}); err != nil {
		t.Fatal(err)
	}
	for _, c := range []*http.Cookie{cookie(first, unprovenCookie), cookie(second, unprovenCookie), cookie(second, deviceCookie)} {
		if c == nil || c.Domain != "example.com" || c.SameSite != http.SameSiteStrictMode {
			t.Errorf("got the cookie %v", c)
		}
	}
}

// The code may be posted to the login's own route, or to one with an action.
func TestAWrappedSecondStep(t *testing.T) {
	for _, action := range []string{"", "check-code"} {
		policy := withDevices(limit(sqlthrottle.ByAddress, 1))
		policy.Rules = append(policy.Rules, sqlthrottle.Rule{Action: "check-code", By: sqlthrottle.ByAddress, Limit: 1, Window: time.Hour})
		s := newSite(t, policy, Config{}, askForCode)
		firstStep := s.handler
		var log strings.Builder
		cfg := Config{
			Action: action, PasswordOnly: true, Logger: slog.New(slog.NewTextHandler(&log, nil)),
			Classify: func(*http.Request, Response) Outcome { return Success },
		}
		secondStep := s.protect(s.replica(), cfg, func(w http.ResponseWriter, r *http.Request) {
			if err := Confirm(w, r, s.throttle, sqlthrottle.Login{Username: "alice"}); err != nil {
				http.Error(w, err.Error(), http.StatusForbidden)
			}
		})

		var device []string
		for range 2 { // were the first code a failure, the second would be refused
			s.handler = firstStep
			handle := cookieHeader(t, s.expect(202, login("alice", right)), unprovenCookie)
			s.handler = secondStep
			device = cookieHeader(t, s.expect(200, post("/login", formType, "username=bob&code=1", handle...)), deviceCookie)
		}
		if log.Len() > 0 {
			t.Errorf("action %q: the log has %s", action, &log)
		}

		s.handler = firstStep
		s.expect(401, login("carol", "a guess"))
		s.expect(429, login("bob", right, device...)) // his name came with the code, and nothing proved it
		s.expect(202, login("alice", right, device...))
	}
}

func TestTheFirstEndingWins(t *testing.T) {
	s := newSite(t, withDevices(limit(sqlthrottle.ByAccount, 1)), Config{}, func(w http.ResponseWriter, r *http.Request) {
		if r.FormValue("username") == "alice" {
			_ = Unproven(r)
			_ = Succeed(r)
		} else {
			_ = Fail(r)
			_ = Unproven(r)
		}
		w.WriteHeader(http.StatusOK)
	})
	if w := s.expect(200, login("alice", right)); cookie(w, deviceCookie) != nil || cookie(w, unprovenCookie) == nil {
		t.Errorf("Succeed after Unproven gave %v", w.Header())
	}
	if w := s.expect(200, login("bob", right)); cookie(w, unprovenCookie) != nil {
		t.Errorf("Unproven after Fail gave %v", w.Header())
	}
}

func TestAHandlerReadsItsDecisionAndRisks(t *testing.T) {
	policy := withDevices(limit(sqlthrottle.ByAccount, 100))
	policy.Risk = &sqlthrottle.RiskLimits{}
	var decision sqlthrottle.Decision
	var risks []sqlthrottle.Risk
	s := newSite(t, policy, Config{}, func(w http.ResponseWriter, r *http.Request) {
		decision = Decision(r)
		if r.FormValue("password") == right {
			var err error
			if risks, err = Risks(r); err != nil {
				t.Error(err)
			}
		}
		checkPassword(w, r)
	})
	device := cookieHeader(t, s.expect(303, login("alice", right)), deviceCookie)
	if decision.Verdict != sqlthrottle.Allow || decision.Trust != "" || len(risks) > 0 {
		t.Errorf("on a calm day: %+v, with risks %v", decision, risks)
	}

	for i := range 6 {
		s.expect(401, from(fmt.Sprintf("198.51.100.%d:1", i), login("alice", fmt.Sprint("guess", i))))
	}
	s.expect(303, from("203.0.113.9:1", login("alice", right)))
	if !slices.Contains(risks, sqlthrottle.RiskAccount) {
		t.Errorf("after six guesses, a stranger has the risks %v", risks)
	}
	s.expect(303, from("203.0.113.10:1", login("alice", right, device...)))
	if decision.Trust != sqlthrottle.TrustDevice || decision.Device == "" || len(risks) > 0 {
		t.Errorf("her own device: %+v, with risks %v", decision, risks)
	}
}

func TestARequestThatIsNoAttempt(t *testing.T) {
	r := get("/")
	if _, err := Risks(r); !errors.Is(err, ErrNoAttempt) {
		t.Errorf("Risks: %v", err)
	}
	if err := Unproven(r); !errors.Is(err, ErrNoAttempt) {
		t.Errorf("Unproven: %v", err)
	}
	if got := Decision(r); got.Verdict != "" {
		t.Errorf("Decision: %+v", got)
	}
}

func TestANameThatMayBeASecretIsLeftOutOfEvents(t *testing.T) {
	basic := func(password string) *http.Request {
		r := get("/api")
		r.SetBasicAuth("name", password)
		return r
	}
	findPassword := func(_ *http.Request, login *sqlthrottle.Login) error {
		login.Password = "from elsewhere"
		return nil
	}
	knowBetter := func(_ *http.Request, login *sqlthrottle.Login) error {
		login.SecretName = false
		return nil
	}
	for name, test := range map[string]struct {
		cfg     Config
		request *http.Request
		want    string
	}{
		"Basic":                  {request: basic("guess"), want: "name"},
		"Basic with no password": {request: basic("")},
		"GitHub's placeholder":   {request: basic("x-oauth-basic")},
		"Identify knows better":  {Config{Identify: knowBetter}, basic(""), "name"},
		"a form":                 {request: login("name", "guess"), want: "name"},
		"a blank password":       {request: login("name", "")},
		"the same in JSON":       {request: post("/login", jsonType, `{"username": "name", "password": ""}`)},
		"another field's name":   {Config{PasswordField: "pw"}, login("name", "guess"), "name"},
		"Identify finds it":      {Config{Identify: findPassword}, login("name", ""), "name"},
	} {
		var names []string
		s := &site{t: t}
		throttle, _ := throttletest.New(t, sqlthrottle.Config{
			OnEvent: func(_ context.Context, event sqlthrottle.Event) { names = append(names, event.Username) },
		})
		s.handler = s.protect(throttle, test.cfg, checkPassword)
		s.expect(401, test.request)
		if !slices.Equal(names, []string{test.want}) {
			t.Errorf("%s: the events have the names %q, want %q", name, names, test.want)
		}
	}
}
