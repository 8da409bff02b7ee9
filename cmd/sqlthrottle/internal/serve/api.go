package serve

import (
	"bytes"
	"errors"
	"io"
	"log/slog"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/sqlthrottle/go/internal/rules"
	"github.com/sqlthrottle/go/ipblock"
	"github.com/sqlthrottle/go/sqlthrottle"
)

// api is the callout API. docs/openapi.yaml describes it.
type api struct {
	throttle *sqlthrottle.Throttle
	log      *slog.Logger
}

// routes returns the calls that change something.
func (a *api) routes() map[string]http.Handler {
	return map[string]http.Handler{
		"POST /v1/begin":        jsonHandler(a.log, a.begin),
		"POST /v1/settle":       jsonHandler(a.log, a.settle),
		"POST /v1/confirm":      jsonHandler(a.log, a.confirm),
		"POST /v1/revoke":       jsonHandler(a.log, a.revoke),
		"POST /v1/vouch":        jsonHandler(a.log, a.vouch),
		"POST /v1/trust-device": jsonHandler(a.log, a.trustDevice),
		"POST /v1/unlock":       jsonHandler(a.log, a.unlock),
		"POST /v1/reset":        jsonHandler(a.log, a.reset),
		"POST /v1/dovecot":      &dovecot{throttle: a.throttle, log: a.log, pending: newPendingLogins()},
		"GET /callout":          http.HandlerFunc(a.callout),
		"POST /callout":         http.HandlerFunc(a.callout),
	}
}

// readRoutes returns the calls that change nothing. They are POSTs too, so that
// names stay out of access logs, and so that a browser always says which page sent one.
func (a *api) readRoutes() map[string]http.Handler {
	return map[string]http.Handler{
		"POST /v1/history": jsonHandler(a.log, a.history),
		"POST /v1/summary": jsonHandler(a.log, a.summary),
		"POST /v1/explain": jsonHandler(a.log, a.explain),
		"POST /v1/clients": jsonHandler(a.log, a.clients),
	}
}

// person names an account as the app does.
type person struct {
	Username string `json:"username"`
	Account  string `json:"account"`
}

func (p person) nobody() bool {
	return p.Account == "" && sqlthrottle.NormalizeUsername(p.Username) == ""
}

func (p person) target() sqlthrottle.Target {
	return sqlthrottle.Target{Username: p.Username, Account: p.Account}
}

// targetAt returns a target that has the account, the address, or both.
func (p person) targetAt(ip string) (target sqlthrottle.Target, err error) {
	if !p.nobody() {
		target = p.target()
	} else if ip == "" {
		return target, badRequest(`"username", "account" or "ip" is required`)
	}
	target.Addr, err = parseOptionalIP(ip)
	return target, err
}

var errNobody = badRequest(`"username" or "account" is required`)

type beginRequest struct {
	person
	SecretName      bool                             `json:"secret_name"`
	IP              string                           `json:"ip"`
	Password        *string                          `json:"password"` // nil if the app does not pass passwords on
	PasswordOnly    bool                             `json:"password_only"`
	Scope           string                           `json:"scope"`
	Headless        bool                             `json:"headless"`
	Action          string                           `json:"action"`
	Values          map[sqlthrottle.Direction]string `json:"values"`
	DeviceToken     string                           `json:"device_token"`
	Solution        string                           `json:"solution"`
	ChallengePassed bool                             `json:"challenge_passed"`
}

type beginResponse struct {
	Verdict    sqlthrottle.Verdict `json:"verdict"`
	Handle     string              `json:"handle,omitempty"`
	RetryAfter int64               `json:"retry_after,omitempty"`
	Puzzle     string              `json:"puzzle,omitempty"`
	Rule       string              `json:"rule,omitempty"`
	Reported   sqlthrottle.Verdict `json:"reported,omitempty"`
	Trusted    bool                `json:"trusted"`
	Degraded   bool                `json:"degraded"`
}

func (a *api) begin(r *http.Request, in beginRequest) (out beginResponse, err error) {
	addr, err := parseIP(in.IP)
	if err != nil {
		return out, err
	}
	if err := a.checkAction(in.Action); err != nil {
		return out, err
	}
	login := sqlthrottle.Login{
		Username: in.Username, Account: in.Account, SecretName: in.SecretName, Addr: addr, PasswordOnly: in.PasswordOnly,
		Scope: in.Scope, Headless: in.Headless, Action: in.Action,
		Values: in.Values, DeviceToken: in.DeviceToken, Solution: in.Solution, ChallengePassed: in.ChallengePassed,
	}
	if in.Password != nil {
		login.Password = *in.Password
		login.SecretName = in.SecretName || in.Action == "" && goesWithToken(login.Password)
	}
	attempt, err := a.throttle.Begin(r.Context(), login)
	if err != nil {
		return out, err
	}
	d := attempt.Decision()
	out = beginResponse{Verdict: d.Verdict, Puzzle: attempt.Puzzle(), Rule: d.Rule, Reported: d.Reported, Trusted: d.Trusted, Degraded: d.Degraded}
	if !attempt.Allowed() {
		out.RetryAfter = max(1, int64((d.RetryAfter+time.Second-1)/time.Second))
		return out, nil
	}
	if out.Handle, err = attempt.Handle(); err != nil {
		err = errors.Join(err, attempt.Cancel(r.Context()))
	}
	return out, err
}

func (a *api) checkAction(action string) error {
	if action != "" && !slices.Contains(rules.Actions(a.throttle.Policy()), action) {
		return badRequest(`"action" is not one that the policy has a rule for`)
	}
	return nil
}

// goesWithToken reports whether a password is what clients send when the name is really a token.
func goesWithToken(password string) bool { return password == "" || password == "x-oauth-basic" }

// callout counts a hit on an address and answers as NetScaler's HTTP callouts expect.
func (a *api) callout(w http.ResponseWriter, r *http.Request) {
	decision, err := a.hit(w, r)
	if err != nil {
		writeError(w, r, a.log, err)
		return
	}
	action := "action:allow"
	if blocked(decision) {
		action = "action:block"
	}
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	_, _ = io.WriteString(w, action) // it fails only if the caller has gone
}

func (a *api) hit(w http.ResponseWriter, r *http.Request) (none sqlthrottle.Decision, err error) {
	body, err := readBody(w, r)
	if err != nil {
		return none, err
	}
	// The body is judged by its content: load balancers often send no Content-Type.
	ips := r.URL.Query()["ip"]
	if bytes.HasPrefix(body, []byte("{")) {
		var in struct {
			IP string `json:"ip"`
		}
		if err := decodeJSON(body, &in); err != nil {
			return none, err
		}
		ips = append(ips, in.IP)
	} else {
		form, _ := url.ParseQuery(string(body)) // a malformed "ip" is reported as missing
		ips = append(ips, form["ip"]...)
	}
	if ips = slices.Compact(ips); len(ips) > 1 {
		return none, badRequest(`"ip" is given more than once, with different values`)
	}
	addr, err := parseIP(strings.Join(ips, ""))
	if err != nil {
		return none, err
	}
	return a.throttle.Hit(r.Context(), sqlthrottle.ByAddress, addr.String())
}

func parseIP(s string) (netip.Addr, error) {
	if s == "" {
		return netip.Addr{}, badRequest(`"ip" is required: the address of the client that is logging in`)
	}
	addr, err := ipblock.Parse(s)
	if err != nil {
		return addr, badRequest(`"ip" is not an IP address`)
	}
	return addr, nil
}

func parseOptionalIP(s string) (netip.Addr, error) {
	if s == "" {
		return netip.Addr{}, nil
	}
	return parseIP(s)
}
