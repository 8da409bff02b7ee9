package webhook

import (
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus/testutil"

	"github.com/sqlthrottle/go/sqlthrottle"
)

// testSecret is that of the convention's test vector.
const testSecret = "whsec_MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw"

var (
	start  = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)
	isCalm = sqlthrottle.Notice{Kind: sqlthrottle.NoticeSiteCalm, Time: start, Since: start.Add(-time.Hour)}
)

// A rig is a sender, a receiver on loopback, and a clock that jumps over every wait.
type rig struct {
	*Sender
	t        *testing.T
	receiver *httptest.Server
	log      strings.Builder

	mu    sync.Mutex
	clock time.Time
	tries []try
}

type try struct {
	*http.Request
	body string
	at   time.Duration // since start
}

// newRig has the receiver call answer with the number of each try, from 1.
func newRig(t *testing.T, answer func(w http.ResponseWriter, r *http.Request, n int)) *rig {
	r := &rig{t: t, clock: start}
	r.receiver = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
		body, _ := io.ReadAll(req.Body)
		r.mu.Lock()
		r.tries = append(r.tries, try{req, string(body), r.clock.Sub(start)})
		n := len(r.tries)
		r.mu.Unlock()
		answer(w, req, n)
	}))
	t.Cleanup(r.receiver.Close)

	keys, err := ParseKeys(testSecret)
	if err != nil {
		t.Fatal(err)
	}
	url := "http://hunter2:hunter2@" + r.receiver.Listener.Addr().String() + "/hunter2?key=hunter2"
	r.Sender = New(Config{URL: url, Keys: keys, Realm: "blog", Log: slog.New(slog.NewTextHandler(&r.log, nil))})
	r.now = func() time.Time { return r.advance(0) }
	r.after = func(d time.Duration) <-chan time.Time {
		r.advance(d)
		return time.After(0)
	}
	return r
}

func (r *rig) advance(d time.Duration) time.Time {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.clock = r.clock.Add(d)
	return r.clock
}

// ends waits for all deliveries, and checks what became of them.
func (r *rig) ends(delivered, lost float64) {
	r.t.Helper()
	r.deliveries.Wait()
	r.receiver.Close()
	if gotDelivered, gotLost := testutil.ToFloat64(r.delivered), testutil.ToFloat64(r.lost); gotDelivered != delivered || gotLost != lost {
		r.t.Fatalf("%v delivered and %v lost, want %v and %v:\n%s", gotDelivered, gotLost, delivered, lost, &r.log)
	}
	if log := r.log.String(); strings.Contains(log, "hunter2") || lost > 0 && strings.Count(log, "gave up") != 1 {
		r.t.Errorf("the log has a secret, or does not tell of the loss once:\n%s", log)
	}
}

func always(status int) func(http.ResponseWriter, *http.Request, int) {
	return func(w http.ResponseWriter, _ *http.Request, _ int) {
		w.Header().Set("Location", "/elsewhere")
		w.WriteHeader(status)
	}
}

func TestTheConventionsVector(t *testing.T) {
	const want = "v1,g0hM9SsE+OTPJTGt/tmIKtSyZlE3uFJELVlNIOLJ1OE="
	keys, err := ParseKeys("whsec_" + strings.Repeat("A", 32) + ", " + testSecret + "\n")
	if err != nil {
		t.Fatal(err)
	}
	signatures := strings.Split(keys.sign("msg_p5jXN8AQM9LWM0D4loKWxJek", "1614265330", []byte(`{"test": 2432232314}`)), " ")
	if len(signatures) != 2 || signatures[0] == want || signatures[1] != want {
		t.Errorf("got %q, want the second of two to be %s", signatures, want)
	}
}

func TestBadSecretsAndURLsAreRefusedUnquoted(t *testing.T) {
	for _, secret := range []string{"whsec_", "whsec_hunter2=", "hunter2!" + testSecret, strings.Repeat("hunter22", 11)} {
		if _, err := ParseKeys(secret); err == nil || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("the secret %q: %v", secret, err)
		}
	}
	for _, url := range []string{"hunter2", "ftp://hunter2.example", "https:///hunter2", "https://a:hunter2/@b.example"} {
		if err := CheckURL(url); err == nil || strings.Contains(err.Error()+Redact(url), "hunter2") {
			t.Errorf("the URL %q: %v", url, err)
		}
	}
}

func TestANoticeArrivesSigned(t *testing.T) {
	r := newRig(t, always(http.StatusNoContent))
	notice := sqlthrottle.Notice{
		Kind: sqlthrottle.NoticeRiskySignIn, Time: start, Username: "al\"ice\n", Account: "7",
		Addr: netip.MustParseAddr("192.0.2.1"), Risks: []sqlthrottle.Risk{sqlthrottle.RiskSite},
	}
	r.Send(notice)
	r.ends(1, 0)

	got := r.tries[0]
	want := `{"type":"notice.risky_sign_in","timestamp":"2030-01-01T00:00:00Z","data":{"realm":"blog","message":"` + notice.String() +
		`","username":"al\"ice\n","account":"7","ip":"192.0.2.1","risks":["site-attack"]}}`
	if got.body != want {
		t.Errorf("got  %s\nwant %s", got.body, want)
	}
	if want := r.config.Keys.sign(got.Header.Get("webhook-id"), "1893456000", []byte(want)); got.Header.Get("webhook-signature") != want {
		t.Errorf("the headers are %v, want the signature %s", got.Header, want)
	}
	if _, password, _ := got.BasicAuth(); password != "hunter2" || got.RequestURI != "/hunter2?key=hunter2" {
		t.Errorf("the URL's credentials did not arrive: %s %v", got.RequestURI, got.Header)
	}
}

func TestRetriesAreBoundedAndKeepTheirID(t *testing.T) {
	r := newRig(t, always(http.StatusTemporaryRedirect))
	r.Send(isCalm)
	r.ends(0, 1)
	if len(r.tries) != len(retryDelays)+1 {
		t.Fatalf("there were %d tries", len(r.tries))
	}
	for i, delay := range retryDelays {
		before, got := r.tries[i], r.tries[i+1]
		if waited := got.at - before.at; waited < delay || waited > delay*5/4 {
			t.Errorf("retry %d came after %v, want about %v", i+1, waited, delay)
		}
		if got.URL.Path != "/hunter2" {
			t.Errorf("a redirect to %s was followed", got.URL.Path)
		}
		timestamp := strconv.FormatInt(start.Add(got.at).Unix(), 10)
		if got.Header.Get("webhook-id") != before.Header.Get("webhook-id") || got.Header.Get("webhook-timestamp") != timestamp {
			t.Errorf("retry %d has the headers %v, after %v", i+1, got.Header, before.Header)
		}
	}
}

func TestRetryAfterIsHonouredUpToALimit(t *testing.T) {
	for header, want := range map[string]time.Duration{
		"600": 10 * time.Minute, start.Add(time.Minute).Format(http.TimeFormat): time.Minute, "99999999999999": maxRetryAfter,
	} {
		r := newRig(t, func(w http.ResponseWriter, _ *http.Request, n int) {
			if n == 1 {
				w.Header().Set("Retry-After", header)
				w.WriteHeader(http.StatusTooManyRequests)
			}
		})
		r.Send(isCalm)
		r.ends(1, 0)
		if got := r.tries[1].at; got != want {
			t.Errorf("Retry-After: %s gave a wait of %v, want %v", header, got, want)
		}
	}
}

func TestGoneIsNotRetried(t *testing.T) {
	r := newRig(t, always(http.StatusGone))
	r.Send(isCalm)
	r.ends(0, 1)
	if len(r.tries) != 1 {
		t.Errorf("there were %d tries", len(r.tries))
	}
}

func TestABrokenConnectionIsRetriedAndLogsNoSecret(t *testing.T) {
	r := newRig(t, func(http.ResponseWriter, *http.Request, int) { panic(http.ErrAbortHandler) })
	r.Send(isCalm)
	r.ends(0, 1)
	if got := testutil.ToFloat64(r.retried); int(got) != len(retryDelays) {
		t.Errorf("there were %v retries", got)
	}
}

func TestAStuckReceiverHoldsNobodyUp(t *testing.T) {
	arrived := make(chan bool, 2*maxPending)
	r := newRig(t, func(_ http.ResponseWriter, req *http.Request, _ int) {
		arrived <- true
		<-req.Context().Done()
	})
	for range maxPending + 10 {
		r.Send(isCalm)
	}
	for range maxRequests {
		<-arrived
	}
	if lost := testutil.ToFloat64(r.lost); lost != 10 {
		t.Errorf("%v notices did not fit, want 10", lost)
	}
	r.Close(0)
	r.ends(0, maxPending+10)
	if len(r.tries) != maxRequests {
		t.Errorf("the receiver got %d requests at once", len(r.tries))
	}
}

func TestCloseGivesAWaitingMessageOneMoreTry(t *testing.T) {
	r := newRig(t, func(w http.ResponseWriter, _ *http.Request, n int) {
		if n == 1 {
			w.WriteHeader(http.StatusBadGateway)
		}
	})
	waiting := make(chan bool)
	r.after = func(time.Duration) <-chan time.Time {
		close(waiting)
		return nil
	}
	r.Send(isCalm)
	<-waiting
	r.Close(time.Minute)
	r.ends(1, 0)
}
