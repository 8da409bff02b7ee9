package httpthrottle

import (
	"cmp"
	"fmt"
	"log/slog"
	"net/http"
	"slices"

	"github.com/sqlthrottle/go/internal/scan"
	"github.com/sqlthrottle/go/sqlthrottle"
)

// Config adapts the middleware to an app. The zero value suits a login form
// with the fields username and password, reached without a proxy, whose
// handler calls [Succeed].
type Config struct {
	// Proxies says whose forwarding header to believe. Default: no one's.
	Proxies Proxies

	// Match picks the login requests when the middleware wraps more than
	// those. Others reach the handler untouched. Default: every request.
	Match func(*http.Request) bool

	// From says where the credentials are. Default: [Anywhere].
	From Source

	// UsernameField and PasswordField name the fields in a form, a JSON body
	// or the query. "user[email]" and "user.email" both also match nested
	// JSON. Defaults: "username" and "password".
	UsernameField, PasswordField string

	// RequireUsername answers 400 to a request in which neither UsernameField
	// nor Identify finds a name. Default: it counts against no account.
	RequireUsername bool

	// SkipWithoutPassword passes a request whose password is missing or empty
	// to the handler uncounted, such as the first step of a name-first login.
	// It can earn no device cookie. A body that might hide a password, such as
	// XML, still counts. The handler must take its secret only from where the
	// middleware or Identify does: if it calls Succeed for a skipped request,
	// no more are skipped.
	SkipWithoutPassword bool

	// PasswordOnly sets [sqlthrottle.Login.PasswordOnly]: the handler checks
	// nothing but the password, so the same wrong one again is no new guess.
	// It must be sent to the same host, path and handler, with the same other
	// fields, CSRF tokens aside. If anything else chooses the user table, such as
	// a header, add that to the login's Scope in Identify.
	PasswordOnly bool

	// Headless sets [sqlthrottle.Login.Headless], for routes whose clients cannot
	// solve a puzzle, such as git and API clients. They meet hard limits in place
	// of challenges. Identify may set it by route too, but never from anything
	// that a client chooses, such as its User-Agent. Default: false.
	Headless bool

	// Action sets [sqlthrottle.Login.Action], for a form that is not a login, such
	// as "sign-up". Its requests meet the policy's rules for that action, need no
	// name or password, and earn no device cookie. Default: none, for a login.
	Action string

	// MaxBody is the size in bytes past which a login gets 413. Default: 64 KiB.
	MaxBody int64

	// Identify may amend the login before it is counted: set the app's own
	// account key, add named directions, or find a name that is somewhere
	// else. It may also change SecretName, which is set for a name that came with
	// a blank password. It may read the body. It runs on refused attempts too, so
	// keep it cheap. An error is answered with 503.
	Identify func(*http.Request, *sqlthrottle.Login) error

	// ChallengePassed reports whether the request has passed the app's own
	// CAPTCHA or second factor. It is called only when a rule asks for a
	// challenge, and may read the body.
	ChallengePassed func(*http.Request) bool

	// Classify settles an attempt that the handler has not, from its response,
	// before the headers are sent. Default: every response is a [Failure].
	// Success trusts the device for the name in the request, so it must not
	// match what a client that is already signed in as someone else is sent.
	Classify func(*http.Request, Response) Outcome

	// ClassifyBytes is how much of the response body Classify needs. Until the
	// handler has written that much or has returned, its output is held back,
	// even if flushed. Default: none, and nothing is held back.
	ClassifyBytes int

	// Reject answers a request that may not reach the handler. It may read the
	// body, unless that was at fault. It is not called for a puzzle that the
	// browser script takes from a form. Default: [WriteRejection].
	Reject func(http.ResponseWriter, *http.Request, Rejection)

	// Words replaces what rejections and their pages say, with plain text, by
	// key: for example "lang", "throttled_title" or [CodeThrottled]. The error
	// for an unknown key lists them all. Default: English.
	Words map[string]string

	// Translations holds Words for more languages, by tag, such as "de" or
	// "pt-BR". The request's Accept-Language picks one. A missing key is
	// English, except that the contact comes from Words. Default: none.
	Translations map[string]map[string]string

	// CookieDomain shares the device cookie with a domain's subdomains, each of
	// which can then read it. Default: only the host that set it.
	CookieDomain string

	// CookieSameSite is the device cookie's SameSite. A login that another site
	// posts or frames needs [http.SameSiteNoneMode]. Default: Lax.
	CookieSameSite http.SameSite

	// Logger receives faults and set-up warnings. Default: [slog.Default].
	Logger *slog.Logger
}

// Source is where a request carries its credentials.
type Source int

const (
	// Anywhere reads both the fields and Basic auth, which must not disagree.
	Anywhere Source = iota
	// Fields reads the query and the body, and ignores the Authorization header.
	Fields
	// BasicAuth reads only the Authorization header, so bodies of any size stream through.
	BasicAuth
)

// resolve returns c with its defaults filled in, or names a bad field.
func (c Config) resolve() (Config, error) {
	c.UsernameField = cmp.Or(c.UsernameField, "username")
	c.PasswordField = cmp.Or(c.PasswordField, "password")
	c.MaxBody = cmp.Or(c.MaxBody, 64<<10)
	c.Logger = cmp.Or(c.Logger, slog.Default())
	if c.Reject == nil {
		c.Reject = WriteRejection
	}

	bad := func(field, problem string) (Config, error) { return Config{}, badField(field, problem) }
	for i, prefix := range c.Proxies.Trusted {
		if !prefix.IsValid() {
			return bad(fmt.Sprintf("Proxies.Trusted[%d]", i), "is not a valid prefix")
		}
	}
	switch {
	case !isHeaderName(c.Proxies.header()):
		return bad("Proxies.Header", fmt.Sprintf("%q is not the name of one header", c.Proxies.Header))
	case c.From < Anywhere || c.From > BasicAuth:
		return bad("From", "must be Anywhere, Fields or BasicAuth")
	case scan.Key(c.UsernameField) == "":
		return bad("UsernameField", "is blank")
	case scan.Key(c.PasswordField) == "":
		return bad("PasswordField", "is blank")
	case scan.Key(c.PasswordField) == scan.Key(c.UsernameField):
		return bad("PasswordField", "must differ from UsernameField")
	case c.MaxBody < 0:
		return bad("MaxBody", "must not be negative")
	case c.ClassifyBytes < 0:
		return bad("ClassifyBytes", "must not be negative")
	case c.ClassifyBytes > 0 && c.Classify == nil:
		return bad("ClassifyBytes", "needs Classify")
	case (&http.Cookie{Name: deviceCookie, Domain: c.CookieDomain}).Valid() != nil:
		return bad("CookieDomain", fmt.Sprintf("%q is not a domain such as example.com", c.CookieDomain))
	case c.CookieSameSite < 0 || c.CookieSameSite > http.SameSiteNoneMode:
		return bad("CookieSameSite", "must be one of net/http's SameSite modes")
	}
	return c, nil
}

// checkAction finds a misspelt action at the start. Otherwise every request would get 503.
func checkAction(action string, throttle *sqlthrottle.Throttle) error {
	isForAction := func(rule sqlthrottle.Rule) bool { return rule.Action == action }
	if action == "" || slices.ContainsFunc(throttle.Policy().Rules, isForAction) {
		return nil
	}
	return badField("Action", fmt.Sprintf("the policy has no rule for %q", action))
}

func badField(field, problem string) error {
	return fmt.Errorf("httpthrottle: Config.%s: %s", field, problem)
}
