package serve

import (
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/getkin/kin-openapi/openapi3filter"
	"github.com/getkin/kin-openapi/routers"

	"github.com/sqlthrottle/go/internal/testkit/testdb"
	"github.com/sqlthrottle/go/sqlthrottle"
	"github.com/sqlthrottle/go/sqlthrottle/pow"
)

var loadSpec = sync.OnceValues(func() (*openapi3.T, error) {
	loader := openapi3.NewLoader()
	spec, err := loader.LoadFromFile("../../../../docs/openapi.yaml")
	if err != nil {
		return nil, err
	}
	return spec, spec.Validate(loader.Context)
})

// caller calls one replica, and holds every exchange to docs/openapi.yaml.
type caller struct {
	Endpoints
	t    *testing.T
	spec *openapi3.T
}

func newCaller(t *testing.T, db *testdb.DB, policy sqlthrottle.Policy, changes ...func(*sqlthrottle.Config)) *caller {
	t.Helper()
	spec, err := loadSpec()
	if err != nil {
		t.Fatal(err)
	}
	throttle := newThrottle(t, db, policy, changes...)
	return &caller{t: t, spec: spec, Endpoints: Endpoints{
		Throttle: throttle, Ping: db.PingContext, Log: quiet,
		AllStats: func() []sqlthrottle.Stats { return []sqlthrottle.Stats{throttle.Stats()} },
		Metrics: http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Content-Type", "text/plain")
			fmt.Fprint(w, "up 1")
		}),
	}}
}

func (c *caller) call(line, body string, headers ...string) reply {
	c.t.Helper()
	request := func() *http.Request {
		method, target, _ := strings.Cut(line, " ")
		r := httptest.NewRequest(method, target, strings.NewReader(body))
		r.Header.Set("Content-Type", "application/json")
		for _, header := range headers {
			name, value, _ := strings.Cut(header, ": ")
			r.Header.Set(name, value)
		}
		return r
	}
	w := httptest.NewRecorder()
	c.API().ServeHTTP(w, request())

	r := request()
	item := c.spec.Paths.Value(r.URL.Path)
	options := &openapi3filter.Options{IncludeResponseStatus: true, AuthenticationFunc: openapi3filter.NoopAuthenticationFunc}
	input := &openapi3filter.RequestValidationInput{Request: r, Options: options,
		Route: &routers.Route{Spec: c.spec, PathItem: item, Method: r.Method, Operation: item.GetOperation(r.Method)}}
	if err := openapi3filter.ValidateRequest(c.t.Context(), input); err != nil && w.Code == http.StatusOK {
		c.t.Errorf("%s: accepted against the description: %v", line, err)
	}
	if err := openapi3filter.ValidateResponse(c.t.Context(), &openapi3filter.ResponseValidationInput{
		RequestValidationInput: input, Options: options, Status: w.Code, Header: w.Header(), Body: io.NopCloser(strings.NewReader(w.Body.String())),
	}); err != nil {
		c.t.Errorf("%s: the answer is not as described: %v", line, err)
	}
	return reply{w.Code, w.Header(), w.Body.String()}
}

type object = map[string]any

// post returns the answer's members, and its status as "status".
func (c *caller) post(path string, in object) object {
	c.t.Helper()
	body, _ := json.Marshal(in)
	res := c.call("POST "+path, string(body))
	out := object{"status": res.status}
	if err := json.Unmarshal([]byte(res.body), &out); err != nil {
		c.t.Errorf("%s: %v in %q", path, err, res.body)
	}
	return out
}

func (c *caller) settle(begun object, outcome string) object {
	c.t.Helper()
	return c.post("/v1/settle", object{"handle": begun["handle"], "outcome": outcome})
}

func has(t *testing.T, got object, name string, want any) {
	t.Helper()
	if fmt.Sprint(got[name]) != fmt.Sprint(want) {
		t.Errorf("want %s %v, got %v", name, want, got)
	}
}

func TestAnActionIsCountedApartFromLogins(t *testing.T) {
	policy := perAddress(1)
	policy.Rules = append(policy.Rules,
		sqlthrottle.Rule{Name: "sign-ups", Action: "sign-up", By: sqlthrottle.ByAddress, Count: sqlthrottle.Attempts, Limit: 2, Window: time.Hour})
	c := newCaller(t, testdb.SQLite(t), policy)
	signUp := object{"action": "sign-up", "username": "alice", "ip": "192.0.2.1"}
	for _, outcome := range []string{"failure", "success"} {
		settled := c.settle(c.post("/v1/begin", signUp), outcome)
		has(t, settled, "status", 200)
		has(t, settled, "device_token", nil)
	}
	has(t, c.post("/v1/begin", signUp), "rule", "sign-ups")
	has(t, c.post("/v1/begin", object{"username": "alice", "ip": "192.0.2.1"}), "verdict", "allow")
	has(t, c.post("/v1/begin", object{"action": "signup", "ip": "192.0.2.1"}), "status", 400)
}

func TestSpecHasTheSameRoutesAndFields(t *testing.T) {
	c := newCaller(t, testdb.SQLite(t), perAddress(1))
	var described []string
	for path, item := range c.spec.Paths.Map() {
		for method := range item.Operations() {
			described = append(described, method+" "+path)
		}
	}
	slices.Sort(described)
	if served := slices.Sorted(maps.Keys(c.apiRoutes())); !slices.Equal(served, described) {
		t.Errorf("served: %q\ndescribed: %q", served, described)
	}

	for path, types := range map[string][2]any{
		"/v1/begin": {beginRequest{}, beginResponse{}}, "/v1/settle": {settleRequest{}, settleResponse{}},
		"/v1/trust-device": {trustRequest{}, deviceResponse{}}, "/v1/unlock": {actAt{}, unlockResponse{}},
		"/v1/reset": {resetRequest{}, deviceResponse{}}, "/v1/confirm": {confirmRequest{}, deviceResponse{}},
		"/v1/revoke": {revokeRequest{}, done{}}, "/v1/vouch": {actAt{}, done{}},
		"/v1/history": {historyRequest{}, historyResponse{}}, "/v1/summary": {summaryRequest{}, summaryResponse{}},
		"/v1/explain": {explainRequest{}, explainResponse{}}, "/v1/clients": {person{}, clientsResponse{}},
	} {
		post := c.spec.Paths.Value(path).Post
		for i, content := range []openapi3.Content{post.RequestBody.Value.Content, post.Responses.Status(200).Value.Content} {
			var names []string
			for _, field := range reflect.VisibleFields(reflect.TypeOf(types[i])) {
				if name, _, _ := strings.Cut(field.Tag.Get("json"), ","); name != "" {
					names = append(names, name)
				}
			}
			slices.Sort(names)
			if described := slices.Sorted(maps.Keys(content.Get("application/json").Schema.Value.Properties)); !slices.Equal(names, described) {
				t.Errorf("%s: %T has %q, described as %q", path, types[i], names, described)
			}
		}
	}
}

func TestAnyReplicaSettlesOnce(t *testing.T) {
	testdb.Each(t, func(t *testing.T, db *testdb.DB) {
		a, b := newCaller(t, db, perAddress(2)), newCaller(t, db, perAddress(2))
		alice := object{"username": "alice", "ip": "192.0.2.1"}

		begun := a.post("/v1/begin", alice)
		has(t, b.settle(begun, "maybe"), "status", 400) // and the handle is not used up
		has(t, b.settle(object{"handle": "A" + fmt.Sprint(begun["handle"])}, "success"), "error", "bad_handle")
		var wg sync.WaitGroup
		results := make([]object, 8)
		for i := range results {
			wg.Go(func() { results[i] = []*caller{a, b}[i%2].settle(begun, "success") })
		}
		wg.Wait()
		results = slices.DeleteFunc(results, func(o object) bool { return o["status"] == http.StatusConflict })
		if len(results) != 1 || results[0]["device_token"] == nil {
			t.Fatalf("besides conflicts, 8 settlements of one handle gave %v", results)
		}

		has(t, b.settle(a.post("/v1/begin", alice), "cancel"), "device_token", nil)
		for range 2 {
			begun := a.post("/v1/begin", alice)
			has(t, b.settle(begun, "failure"), "status", 200)
			has(t, a.settle(begun, "success"), "status", 409)
		}
		refused := b.post("/v1/begin", alice)
		has(t, refused, "verdict", "refuse")
		has(t, refused, "retry_after", 3600)
		has(t, refused, "handle", nil)

		alice["device_token"] = results[0]["device_token"]
		trusted := a.post("/v1/begin", alice)
		has(t, trusted, "verdict", "allow")
		has(t, trusted, "trusted", true)
	})
}

func TestWaysPastAChallenge(t *testing.T) {
	c := newCaller(t, testdb.SQLite(t), sqlthrottle.Policy{
		Rules:       []sqlthrottle.Rule{{By: sqlthrottle.ByAccount, Limit: 1, Window: time.Hour, Challenge: true}},
		ProofOfWork: &sqlthrottle.ProofOfWork{HashRate: 1000}, Devices: &sqlthrottle.Devices{},
	})
	begin := func(name string, value any) object {
		return c.post("/v1/begin", object{"username": "alice", "ip": "192.0.2.1", name: value})
	}
	c.settle(begin("password", "guess"), "failure")
	challenged := begin("password", "guess")
	has(t, challenged, "verdict", "challenge")

	solution, err := pow.Solve(t.Context(), fmt.Sprint(challenged["puzzle"]))
	if err != nil {
		t.Fatal(err)
	}
	token := c.post("/v1/trust-device", object{"username": "alice"})["device_token"]
	for name, value := range (object{"solution": solution, "challenge_passed": true, "device_token": token}) {
		begun := begin(name, value)
		has(t, begun, "verdict", "allow")
		c.settle(begun, "cancel")
	}
	has(t, c.post("/v1/unlock", object{"username": "alice"}), "forgiven", 1)
	has(t, begin("password", "guess"), "verdict", "allow")
}

func TestCallout(t *testing.T) {
	const form = "Content-Type: application/x-www-form-urlencoded"
	for _, challenge := range []bool{false, true} {
		policy := perAddress(4)
		policy.Rules[0].Challenge = challenge
		c := newCaller(t, testdb.SQLite(t), policy)
		got := list(
			c.call("GET /callout?ip=192.0.2.1", "").body,
			c.call("POST /callout", "ip=::ffff:192.0.2.1", form).body,
			c.call("POST /callout", `{"ip": "192.0.2.1:80"}`).body,
			c.call("POST /callout?ip=192.0.2.1", "").body,
			c.call("GET /callout?ip=192.0.2.1", "").body,
			c.call("GET /callout?ip=192.0.2.2", "").body,
		)
		if want := strings.Repeat("action:allow,", 4) + "action:block,action:allow"; strings.Join(got, ",") != want {
			t.Errorf("challenge %v: got %q", challenge, got)
		}
	}
}

func TestBadCalls(t *testing.T) {
	c := newCaller(t, testdb.SQLite(t), perAddress(5))
	huge := `{"username": "` + strings.Repeat("x", maxAPIBody) + `"}`
	for _, bad := range []struct {
		line, body string
		status     int
		cause      string
	}{
		{"POST /v1/begin", "", 400, "must be a JSON object"},
		{"POST /v1/begin", "null", 400, "must be a JSON object"},
		{"POST /v1/begin", `{"ip": `, 400, "ends too early"},
		{"POST /v1/begin", `{"password": hunter2}`, 400, "byte 14"},
		{"POST /v1/begin", `{"ip": "192.0.2.1"} {}`, 400, "goes on after"},
		{"POST /v1/begin", `{"ip": "192.0.2.1", "user": "a"}`, 400, `unknown field \"user\"`},
		{"POST /v1/begin", `{"ip": "192.0.2.1", "username": 7}`, 400, `\"username\" must not be a JSON number`},
		{"POST /v1/begin", `{"username": "a"}`, 400, `\"ip\" is required`},
		{"POST /v1/begin", `{"ip": "hunter2"}`, 400, "not an IP address"},
		{"POST /v1/begin", huge, 413, "65536 bytes"},
		{"POST /v1/settle", `{"outcome": "success"}`, 400, "handle"},
		{"POST /v1/unlock", `{}`, 400, "is required"},
		{"POST /v1/unlock", `{"username": " "}`, 400, "is required"},
		{"POST /v1/trust-device", `{}`, 400, "is required"},
		{"POST /v1/settle", `{"outcome": "success", "if_risky": "failure"}`, 400, "if_risky"},
		{"POST /v1/confirm", `{"handle": "hunter2"}`, 400, "is required"},
		{"POST /v1/confirm", `{"handle": "hunter2", "username": "a"}`, 400, "bad_handle"},
		{"POST /v1/revoke", `{"username": "a", "client": ""}`, 400, "give either"},
		{"POST /v1/revoke", `{"username": "a", "client": "192.0.2.1", "all": true}`, 400, "give either"},
		{"POST /v1/revoke", `{"username": "a", "client": "nonsense"}`, 400, "client"},
		{"POST /v1/vouch", `{"username": "a"}`, 400, "is required"},
		{"POST /v1/clients", `{}`, 400, "is required"},
		{"POST /v1/explain", `{}`, 400, "is required"},
		{"POST /v1/explain", `{"username": "a", "action": "none"}`, 400, "has a rule for"},
		{"POST /v1/history", `{"limit": 1001}`, 400, "to 1000"},
		{"POST /v1/history", `{"only": "all"}`, 400, "only"},
		{"POST /v1/history", `{"since": "yesterday"}`, 400, "such as 12h"},
		{"POST /v1/history", `{"since": "1h", "until": "2h"}`, 400, "must come before"},
		{"POST /v1/history", `{"page": "nonsense"}`, 400, "page"},
		{"POST /v1/history", `{"key": "nonsense"}`, 400, "key"},
		{"POST /v1/summary", `{"step": "90s"}`, 400, "whole minutes"},
		{"POST /v1/summary", `{"since": "30d", "step": "1m"}`, 400, "step"},
		{"GET /callout", "", 400, "is required"},
		{"GET /callout?ip=action:block", "", 400, "not an IP address"},
		{"POST /callout?ip=192.0.2.1", "ip=192.0.2.2", 400, "more than once"},
		{"POST /callout", huge, 413, "65536 bytes"},
	} {
		got := c.call(bad.line, bad.body)
		if got.status != bad.status || !strings.Contains(got.body, bad.cause) || strings.Contains(got.body, "hunter2") {
			t.Errorf("%s %.50q: got %d %s", bad.line, bad.body, got.status, got.body)
		}
	}
}

func TestWhoMayCall(t *testing.T) {
	c := newCaller(t, testdb.SQLite(t), perAddress(50))
	const callout = "GET /callout?ip=192.0.2.1"
	want := func(status int, line string, headers ...string) {
		t.Helper()
		if got := c.call(line, "", headers...).status; got != status {
			t.Errorf("token %q, %s %q: got %d, want %d", c.Token, line, headers, got, status)
		}
	}
	want(200, callout)
	want(403, callout, "Sec-Fetch-Site: cross-site")
	want(403, "POST /v1/unlock", "Origin: https://site.example")

	c.Token = []byte("token")
	for line := range c.apiRoutes() {
		if strings.HasSuffix(line, "z") {
			want(200, line)
		} else {
			want(401, line)
			want(401, line, "Authorization: Bearer toke")
		}
	}
	want(200, callout, "Authorization: bearer token")
	want(200, "GET /metrics", "Authorization: Bearer token")
	want(401, "POST /v1/history", "Authorization: Bearer ")

	c.ReadToken = []byte("reader")
	reads := list("POST /v1/history", "POST /v1/summary", "POST /v1/explain", "POST /v1/clients")
	for line := range c.apiRoutes() {
		switch {
		case slices.Contains(reads, line): // which get as far as their empty body
			want(400, line, "Authorization: Bearer reader")
			want(400, line, "Authorization: Bearer token")
		case strings.HasSuffix(line, "z") || line == "GET /metrics":
			want(200, line, "Authorization: Bearer reader")
		default:
			want(403, line, "Authorization: Bearer reader")
		}
	}

	for path, status := range map[string]int{"/metrics": 200, "/healthz": 200, "/callout?ip=192.0.2.1": 404} {
		w := httptest.NewRecorder()
		if c.Admin().ServeHTTP(w, httptest.NewRequest(http.MethodGet, path, nil)); w.Code != status {
			t.Errorf("%s on the admin port: got %d, want %d", path, w.Code, status)
		}
	}
}

func TestNotReadyWhileTheDatabaseOnlyAnswersPings(t *testing.T) {
	db := testdb.SQLite(t)
	c := newCaller(t, db, perAddress(1))
	if _, err := db.ExecContext(t.Context(), "DROP TABLE login_log"); err != nil {
		t.Fatal(err)
	}
	has(t, c.post("/v1/begin", object{"username": "alice", "ip": "192.0.2.1"}), "status", 503)
	if err, got := db.PingContext(t.Context()), c.call("GET /readyz", "").status; err != nil || got != 503 {
		t.Errorf("a ping gives %v, and /readyz %d", err, got)
	}
}

func TestNotReadyWhileAnySiteIsOverloaded(t *testing.T) {
	c := newCaller(t, testdb.SQLite(t), perAddress(1))
	for overloaded, want := range map[bool]int{false: 200, true: 503} {
		c.AllStats = func() []sqlthrottle.Stats { return []sqlthrottle.Stats{{}, {Overloaded: overloaded}} }
		w := httptest.NewRecorder()
		c.Admin().ServeHTTP(w, httptest.NewRequest(http.MethodGet, "/readyz", nil))
		if w.Code != want || strings.Contains(w.Body.String(), "known addresses") != overloaded {
			t.Errorf("overloaded is %v: got %d %q, want %d", overloaded, w.Code, w.Body, want)
		}
	}
}

func TestAPIWithoutItsDatabase(t *testing.T) {
	db := testdb.SQLite(t)
	local := perAddress(1)
	local.OnOutage = sqlthrottle.OutageLocal
	strict, lenient := newCaller(t, db, perAddress(1)), newCaller(t, db, local)
	db.Close()

	alice := object{"username": "alice", "ip": "192.0.2.1"}
	has(t, strict.post("/v1/begin", alice), "status", 503)
	for line, want := range map[string]int{"GET /callout?ip=192.0.2.1": 503, "GET /readyz": 503, "GET /healthz": 200} {
		if got := strict.call(line, "").status; got != want {
			t.Errorf("%s: got %d, want %d", line, got, want)
		}
	}

	// A success must give its reservation back, or real users would lock themselves out.
	for _, outcome := range list("success", "success", "failure") {
		begun := lenient.post("/v1/begin", alice)
		has(t, begun, "verdict", "allow")
		has(t, begun, "degraded", true)
		has(t, lenient.settle(begun, outcome), "status", 200)
	}
	has(t, lenient.post("/v1/begin", alice), "verdict", "refuse")
}
