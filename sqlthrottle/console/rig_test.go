package console

import (
	"cmp"
	"database/sql"
	"html"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/sqlthrottle/go/internal/store/memory"
	"github.com/sqlthrottle/go/internal/testkit/night"
	"github.com/sqlthrottle/go/internal/testkit/testdb"
	"github.com/sqlthrottle/go/migrations"
	"github.com/sqlthrottle/go/sqlthrottle"
)

func TestMain(m *testing.M) { testdb.Main(m) }

// A rig is a throttle and its console on one fake clock.
type rig struct {
	tb       testing.TB
	clock    *night.Clock
	throttle *sqlthrottle.Throttle
	*console
}

// The values of the cookie "role", which stands for an app's session.
var roles = map[string]Access{
	"admin":  {Name: "sam", Act: true},
	"reader": {Name: "rae", Look: true},
}

func byCookie(r *http.Request) Access {
	cookie, err := r.Cookie("role")
	if err != nil {
		return Access{}
	}
	return roles[cookie.Value]
}

// newRig runs the policy "recommended" with a history, in memory if db is nil.
func newRig(tb testing.TB, db *sql.DB, changes ...func(*sqlthrottle.Config)) *rig {
	tb.Helper()
	r := &rig{tb: tb, clock: new(night.Clock)}
	r.clock.Set(night.Start)
	cfg := sqlthrottle.Config{
		Policy:  sqlthrottle.Recommended(),
		Secret:  []byte(strings.Repeat("s", sqlthrottle.MinSecretLen)),
		History: 30 * 24 * time.Hour,
		Now:     r.clock.Now,
		Timeout: time.Minute,
		Logger:  slog.New(slog.DiscardHandler),
	}
	cfg.Policy.Risk = &sqlthrottle.RiskLimits{}
	for _, change := range changes {
		change(&cfg)
	}
	if db == nil {
		db = memory.Open()
	}
	var err error
	r.throttle, err = sqlthrottle.New(tb.Context(), db, cfg)
	r.must(err)
	tb.Cleanup(func() { _ = r.throttle.Close() })

	handler, err := New(r.throttle, Config{Authorize: byCookie, Title: "Example shop", Hosts: []string{"example.com", "plain.test"}})
	r.must(err)
	r.console = handler.(*console)
	r.console.clock = r.clock.Now
	return r
}

func (r *rig) must(err error) {
	r.tb.Helper()
	if err != nil {
		r.tb.Fatal(err)
	}
}

func (r *rig) wait(d time.Duration) { r.clock.Set(r.clock.Now().Add(d)) }

// try makes one attempt by a client that passes any challenge.
func (r *rig) try(login sqlthrottle.Login, isRight bool) *sqlthrottle.Attempt {
	r.tb.Helper()
	login.ChallengePassed = true
	attempt, err := r.throttle.Begin(r.tb.Context(), login)
	r.must(err)
	switch {
	case attempt.Decision().Verdict != sqlthrottle.Allow:
	case isRight:
		r.must(attempt.Succeed(r.tb.Context()))
	default:
		r.must(attempt.Fail(r.tb.Context()))
	}
	return attempt
}

func from(name, addr string) sqlthrottle.Login {
	return sqlthrottle.Login{Username: name, Addr: netip.MustParseAddr(addr)}
}

// lockOut fails until the back-off is over a minute long, and is then refused once.
func (r *rig) lockOut(login sqlthrottle.Login) {
	r.tb.Helper()
	for i := range 8 {
		r.wait(time.Second << i)
		r.try(login, false)
	}
	if r.try(login, true).Decision().Verdict != sqlthrottle.Refuse {
		r.tb.Fatalf("%v is not locked out", login)
	}
}

// verdict is what the login would meet now, with no challenge passed.
func (r *rig) verdict(login sqlthrottle.Login) sqlthrottle.Verdict {
	r.tb.Helper()
	attempt, err := r.throttle.Begin(r.tb.Context(), login)
	r.must(err)
	r.must(attempt.Cancel(r.tb.Context()))
	return attempt.Decision().Verdict
}

// send makes a request in a role. It is a POST if it has a form. headers are names and values.
func (r *rig) send(role, link, form string, headers ...string) *httptest.ResponseRecorder {
	request := httptest.NewRequest(http.MethodGet, "/admin/logins"+link, nil)
	if form != "" {
		request = httptest.NewRequest(http.MethodPost, "/admin/logins"+link, strings.NewReader(form))
		request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	}
	request.AddCookie(&http.Cookie{Name: "role", Value: role})
	for i := 0; i < len(headers); i += 2 {
		request.Header.Set(headers[i], headers[i+1])
		if headers[i] == "Host" {
			request.Host = headers[i+1]
		}
	}
	answer := httptest.NewRecorder()
	r.ServeHTTP(answer, request)
	return answer
}

var (
	unseenPattern = regexp.MustCompile(`(?s)<head>.*</head>|<script>.*</script>`)
	breakPattern  = regexp.MustCompile(`<(td|th|tr|li|p|h\d)\b[^>]*>`)
	tagPattern    = regexp.MustCompile(`<[^>]*>`)
)

func textOf(answer *httptest.ResponseRecorder) string {
	text := unseenPattern.ReplaceAllString(answer.Body.String(), "")
	text = tagPattern.ReplaceAllString(breakPattern.ReplaceAllString(text, " "), "")
	return strings.Join(strings.Fields(html.UnescapeString(text)), " ")
}

// shows checks that the admin's page has each phrase, and none that is given after a "!".
func (r *rig) shows(link string, phrases ...string) {
	r.tb.Helper()
	answer := r.send("admin", link, "")
	if answer.Code == http.StatusSeeOther {
		answer = r.send("admin", answer.Header().Get("Location"), "")
	}
	text := textOf(answer)
	for _, phrase := range phrases {
		words, unwanted := strings.CutPrefix(phrase, "!")
		if answer.Code != http.StatusOK || strings.Contains(text, words) == unwanted {
			r.tb.Errorf("%s: want %q; got %d: %s", link, phrase, answer.Code, text)
		}
	}
}

// withoutHistoryTables makes a database look as if the app had not run the history's migration.
func withoutHistoryTables(tb testing.TB, db *testdb.DB) *sql.DB {
	for {
		versions, err := migrations.Status(tb.Context(), db.DB)
		if err == nil && versions.Current == 1 {
			return db.DB
		}
		if err := cmp.Or(err, migrations.Down(tb.Context(), db.DB)); err != nil {
			tb.Fatal(err)
		}
	}
}
