package recipes

import (
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"testing"
	"time"

	"golang.org/x/oauth2"

	"github.com/sqlthrottle/go/sqlthrottle"
	"github.com/sqlthrottle/go/sqlthrottle/httpthrottle"
	"github.com/sqlthrottle/go/sqlthrottle/throttletest"
)

const limit = 3

var quiet = slog.New(slog.DiscardHandler)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// open returns a throttle that allows limit failures of an account, and its clock.
func open(t *testing.T) (*sqlthrottle.Throttle, *throttletest.Clock) {
	t.Helper()
	return throttletest.New(t, sqlthrottle.Config{Policy: sqlthrottle.Policy{
		Rules:   append([]sqlthrottle.Rule{{By: sqlthrottle.ByAccount, Limit: limit, Window: time.Hour}}, codeRules...),
		Devices: &sqlthrottle.Devices{},
	}})
}

func post(h http.Handler, contentType, body string) *httptest.ResponseRecorder {
	r, w := httptest.NewRequest(http.MethodPost, "/login", strings.NewReader(body)), httptest.NewRecorder()
	r.Header.Set("Content-Type", contentType)
	h.ServeHTTP(w, r)
	return w
}

func TestPasswordGrant(t *testing.T) {
	throttle, _ := open(t)
	protect, err := protectTokenEndpoint(throttle)
	must(t, err)
	server := httptest.NewServer(protect(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		if r.FormValue("password") == "right" {
			_ = httpthrottle.Succeed(r)
		} else if r.FormValue("refresh_token") != "fresh" {
			w.WriteHeader(http.StatusBadRequest)
			fmt.Fprint(w, `{"error":"invalid_grant"}`)
			return
		}
		fmt.Fprint(w, `{"access_token":"open"}`)
	})))
	defer server.Close()
	client := oauth2.Config{ClientID: "app", ClientSecret: "secret",
		Endpoint: oauth2.Endpoint{TokenURL: server.URL, AuthStyle: oauth2.AuthStyleInHeader}}

	for i := range limit + 1 {
		_, err := client.PasswordCredentialsToken(t.Context(), "alice", fmt.Sprint("guess", i))
		want := map[bool]string{true: "invalid_grant", false: httpthrottle.CodeThrottled}[i < limit]
		if refusal, ok := errors.AsType[*oauth2.RetrieveError](err); !ok || refusal.ErrorCode != want {
			t.Fatalf("guess %d: %v, want %s", i, err, want)
		}
		_, err = client.TokenSource(t.Context(), &oauth2.Token{RefreshToken: "fresh"}).Token()
		must(t, err)
	}
	_, err = client.PasswordCredentialsToken(t.Context(), "bob", "right")
	must(t, err)
}

func TestGraphQL(t *testing.T) {
	throttle, _ := open(t)
	checked := 0
	api := graphQL(&resolver{throttle, func(_, password string) bool { checked++; return password == "right" }}, httpthrottle.Proxies{})
	ask := func(query string) string {
		return post(api, "application/json", fmt.Sprintf(`{"query": %q, "variables": {"email": "decoy"}}`, query)).Body.String()
	}
	const owner = `mutation { login(email: "alice", password: "right", deviceToken: %q) { deviceToken } }`
	token := regexp.MustCompile(`"deviceToken":"(.+?)"`).FindStringSubmatch(ask(fmt.Sprintf(owner, "")))
	if token == nil {
		t.Fatal("a right password earned no token")
	}

	var batch strings.Builder
	for i := range 50 {
		fmt.Fprintf(&batch, `a%d: login(email: "alice", password: "guess%[1]d") { deviceToken } `, i)
	}
	checked = 0
	if answer := ask("mutation {" + batch.String() + "}"); checked != limit {
		t.Errorf("%d of 50 logins in one request were checked: %s", checked, answer)
	}
	if answer := ask(fmt.Sprintf(owner, token[1])); strings.Contains(answer, "errors") {
		t.Errorf("the owner's device got %s", answer)
	}
}
