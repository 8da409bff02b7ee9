package recipes

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sqlthrottle/go/sqlthrottle"
	"github.com/sqlthrottle/go/sqlthrottle/httpthrottle"
	"github.com/sqlthrottle/go/sqlthrottle/throttletest"
)

func TestResetLetsTheOwnerInAndTheThiefOut(t *testing.T) {
	throttle, clock := open(t)
	mux := http.NewServeMux()
	mux.Handle("/login", newLoginHandler(t, throttle))
	mux.HandleFunc("/reset", func(w http.ResponseWriter, r *http.Request) {
		must(t, afterReset(w, r, throttle, httpthrottle.Proxies{}, "alice"))
	})
	owner := newClient(t, mux, 1)
	thief := newClient(t, mux, 2)
	lockOut := func() {
		guesser := newClient(t, mux, 3)
		for i := range limit {
			guesser.signIn(401, "alice", fmt.Sprint("guess", i))
		}
	}

	thief.signIn(200, "alice", "right")
	clock.Advance(time.Minute)
	lockOut()
	owner.signIn(429, "alice", "right")
	owner.post(200, "/reset", "")
	lockOut() // it starts from nothing
	owner.signIn(200, "alice", "right")
	thief.signIn(429, "alice", "right")
}

// newTwoSteps returns an app whose right code is 123456. Its session is a cookie that a real app would sign.
func newTwoSteps(t *testing.T) (http.Handler, *throttletest.Clock) {
	throttle, clock := open(t)
	app := &twoSteps{
		throttle:        throttle,
		passwordIsRight: func(_, password string) bool { return password == "right" },
		codeIsRight:     func(_, code string) bool { return code == "123456" },
		startSession:    func(w http.ResponseWriter, username string) { fmt.Fprintln(w, "Welcome,", username) },
		saveHalfway: func(w http.ResponseWriter, session halfway) {
			http.SetCookie(w, &http.Cookie{Name: "halfway", Value: session.Username + "/" + session.Device})
		},
		loadHalfway: func(r *http.Request) (halfway, bool) {
			cookie, err := r.Cookie("halfway")
			if err != nil {
				return halfway{}, false
			}
			username, device, _ := strings.Cut(cookie.Value, "/")
			return halfway{username, device}, true
		},
	}
	mux := http.NewServeMux()
	must(t, app.route(mux))
	return mux, clock
}

func TestAThiefWithThePasswordGetsNoTrustAndLocksNoDeviceOut(t *testing.T) {
	site, clock := newTwoSteps(t)
	owner := newClient(t, site, 1)
	owner.post(401, "/code", "code=123456")
	owner.signIn(303, "alice", "right")
	owner.post(200, "/code", "code=123456")
	owner.post(403, "/code", "code=123456")

	for i := range 30 {
		clock.Advance(15 * time.Minute)
		thief := newClient(t, site, 100+i)
		if token := thief.signIn(303, "alice", "right").Header().Get(httpthrottle.DeviceHeader); token != "" {
			t.Fatal("the password alone earned a token")
		}
		thief.post(401, "/code", fmt.Sprint("code=", i))
	}
	clock.Advance(time.Hour)
	thief := newClient(t, site, 2)
	thief.signIn(303, "alice", "right")
	thief.post(429, "/code", "code=123456")

	owner.signIn(303, "alice", "right")
	owner.post(401, "/code", "code=123465")
	owner.post(200, "/code", "code=123456")
}

func TestOneAddressCannotTryCodesAtManyAccounts(t *testing.T) {
	site, _ := newTwoSteps(t)
	thief := newClient(t, site, 1)
	for i := range 100 {
		thief.signIn(303, fmt.Sprint("user", i), "right")
		thief.post(401, "/code", "code=000000")
	}
	thief.signIn(303, "bob", "right")
	thief.post(429, "/code", "code=123456")
	thief.moveTo(2)
	thief.post(200, "/code", "code=123456")
}

func TestTenants(t *testing.T) {
	throttle, _ := open(t)
	protect, err := protectTenants(throttle)
	must(t, err)
	mux := http.NewServeMux()
	mux.Handle("POST /{tenant}/login", protect(http.HandlerFunc(checkPassword)))
	c := newClient(t, mux, 1)

	c.post(401, "/acme/login", "username=alice&password=1")
	c.post(401, "/ACME/login", "username=Alice&password=2")
	c.post(401, "/acme/login", "username=+ALICE+&password=3")
	c.post(429, "/acme/login", "username=aLiCe&password=right")
	c.post(200, "/globex/login", "username=alice&password=right")

	_, err = throttle.Unlock(t.Context(), sqlthrottle.Target{Account: "acme/alice"})
	must(t, err)
	c.post(200, "/acme/login", "username=alice&password=right")
}

// puzzleOf returns the puzzle of a rejection, or "".
func puzzleOf(t *testing.T, body fmt.Stringer) string {
	var rejection struct{ Puzzle string }
	must(t, json.Unmarshal([]byte(body.String()), &rejection))
	return rejection.Puzzle
}

func TestDoorsShareCountsAndTrust(t *testing.T) {
	throttle, clock := throttletest.New(t, sqlthrottle.Config{Policy: sqlthrottle.Recommended()})
	mux := http.NewServeMux()
	must(t, routeDoors(mux, throttle, http.HandlerFunc(checkPassword), http.HandlerFunc(checkPassword)))
	callAPI := func(status, network int, password string) {
		t.Helper()
		basic := "Basic " + base64.StdEncoding.EncodeToString([]byte("alice:"+password))
		newClient(t, mux, network).post(status, "/api/feeds", "", "Authorization", basic)
	}
	newClient(t, mux, 1).signIn(200, "alice", "right")

	for i := range 4 {
		callAPI(401, 100+i, fmt.Sprint("guess", i))
	}
	if puzzleOf(t, newClient(t, mux, 2).signIn(429, "alice", "right").Body) == "" {
		t.Error("guesses at the API brought no challenge at the form")
	}
	for i := 4; i < 12; i++ {
		clock.Advance(time.Minute)
		callAPI(401, 100+i, fmt.Sprint("guess", i))
	}
	callAPI(429, 3, "right")
	callAPI(200, 1, "right") // she has signed in at the form from here
}

func TestSignUp(t *testing.T) {
	policy := sqlthrottle.Recommended()
	policy.Rules = append(policy.Rules, signUpRules...)
	throttle, _ := throttletest.New(t, sqlthrottle.Config{Policy: policy})
	mux := http.NewServeMux()
	mux.Handle("/login", newLoginHandler(t, throttle))
	must(t, routeSignUp(mux, throttle, http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		must(t, httpthrottle.Succeed(r))
	})))
	c := newClient(t, mux, 1)

	for i := range 3 {
		c.post(200, "/sign-up", fmt.Sprint("username=user", i))
	}
	challenge := c.post(429, "/sign-up", "username=dave").Body
	if !strings.Contains(challenge.String(), "This sign-up needs") {
		t.Errorf("the challenge says %s", challenge)
	}
	c.post(200, "/sign-up", "username=dave", httpthrottle.SolutionHeader, throttletest.Solve(t, puzzleOf(t, challenge)))
	c.signIn(200, "dave", "right")
}

func TestNotices(t *testing.T) {
	var sent []string
	mail := postman{
		mailAddressOf: func(_ context.Context, username string) (string, bool) {
			return "alice@example.com", username == "alice"
		},
		sendMail: func(_ context.Context, to, text string) error {
			sent = append(sent, to+": "+text)
			return nil
		},
	}
	throttle, clock := throttletest.New(t, sqlthrottle.Config{Policy: sqlthrottle.Recommended(), OnNotice: mail.onNotice})
	site := newLoginHandler(t, throttle)
	expectMails := func(beginnings ...string) {
		t.Helper()
		clock.Advance(time.Minute)
		slices.Sort(sent)
		if !slices.EqualFunc(sent, beginnings, strings.HasPrefix) {
			t.Fatalf("got the mails %q, want %q", sent, beginnings)
		}
		sent = nil
	}

	owner := newClient(t, site, 1)
	owner.signIn(401, "alice", "rihgt")
	owner.signIn(200, "alice", "right")
	owner.signIn(200, "alice", "right")
	expectMails("alice@example.com: This account was signed in to from a new device")

	for _, username := range []string{"alice", "nobody@example.net"} {
		for i := range 40 {
			status := http.StatusUnauthorized
			if i >= 4 {
				status = http.StatusTooManyRequests
			}
			newClient(t, site, 100+i).signIn(status, username, fmt.Sprint("guess", i))
		}
	}
	expectMails("alice@example.com: Somebody is trying", "on-call@example.com: The site's logins are under attack")
}
