package httpthrottle

import (
	"cmp"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/sqlthrottle/go/internal/token"
	"github.com/sqlthrottle/go/ipblock"
	"github.com/sqlthrottle/go/sqlthrottle"
)

// Headers for clients that keep no cookies.
const (
	// DeviceHeader carries the device token: out after a success, and in with later logins.
	DeviceHeader = "Sqlthrottle-Device"
	// SolutionHeader carries a solved proof of work.
	SolutionHeader = "Sqlthrottle-Solution"
	// UnprovenHeader carries a login's handle: out after [Unproven], and in to [Confirm].
	UnprovenHeader = "Sqlthrottle-Unproven"
)

const (
	deviceCookie   = "sqlthrottle_device"
	unprovenCookie = "sqlthrottle_unproven"
	solutionCookie = "sqlthrottle_solution" // set by the browser script
)

// TrustDevice gives the client the device cookie of login's Username or
// Account, as a success would. Call it before writing the response, once the
// client has proved in another way that it owns the account, such as by
// following a link sent by e-mail. The request need not have passed through
// the middleware.
func TrustDevice(w http.ResponseWriter, r *http.Request, throttle *sqlthrottle.Throttle, login sqlthrottle.Login) error {
	return Config{}.TrustDevice(w, r, throttle, login)
}

// TrustDevice is [TrustDevice] with c's CookieDomain and CookieSameSite.
func (c Config) TrustDevice(w http.ResponseWriter, r *http.Request, throttle *sqlthrottle.Throttle, login sqlthrottle.Login) error {
	login.DeviceToken = deviceToken(r)
	value, err := throttle.IssueDeviceToken(r.Context(), login)
	if err != nil {
		return err
	}
	c.sendDeviceToken(w.Header(), r, throttle, value)
	return nil
}

// deviceToken returns the header's device token, or else the cookies'. A sibling
// subdomain can set a cookie of our name, and browsers do not say which is which.
// So all are merged, taking from each in turn, as only the first few tokens count.
func deviceToken(r *http.Request) string {
	if value := r.Header.Get(DeviceHeader); value != "" {
		return value
	}
	cookies := r.CookiesNamed(deviceCookie)
	if len(cookies) == 1 {
		return cookies[0].Value
	}
	var byRank [][]string
	for _, cookie := range cookies {
		wellFormed := strings.FieldsFunc(token.TrimList(cookie.Value, 0), func(c rune) bool { return c == '.' })
		for rank, text := range wellFormed {
			if rank == len(byRank) {
				byRank = append(byRank, nil)
			}
			byRank[rank] = append(byRank[rank], text)
		}
	}
	return strings.Join(slices.Concat(byRank...), ".")
}

// solution returns the header's solution, or else the cookie's. Browsers send
// older cookies and longer paths first, so the script's own cookie is the last.
func solution(r *http.Request) string {
	if value := r.Header.Get(SolutionHeader); value != "" {
		return value
	}
	if cookies := r.CookiesNamed(solutionCookie); len(cookies) > 0 {
		return cookies[len(cookies)-1].Value
	}
	return ""
}

// sendDeviceToken answers in the way that the client last used, or in both if
// it is new. A token may vouch for several accounts, so one that came in an
// HttpOnly cookie must not go back in a header that scripts can read.
func (c Config) sendDeviceToken(h http.Header, r *http.Request, throttle *sqlthrottle.Throttle, value string) {
	if value == "" {
		return
	}
	devices := throttle.Policy().Devices
	if devices == nil {
		return
	}
	keepFromSharedCaches(h)
	if r.Header.Get(DeviceHeader) != "" {
		h.Set(DeviceHeader, value)
		return
	}
	cookie := c.newCookie(r, deviceCookie, value, devices.Lifetime)
	if _, err := r.Cookie(deviceCookie); err != nil {
		h.Set(DeviceHeader, value)
	} else if cookie.Domain != "" {
		// A cookie from before the domain was set would be sent first, and hide this one.
		setCookie(h, &http.Cookie{Name: deviceCookie, Path: "/", MaxAge: -1, Secure: cookie.Secure, SameSite: cookie.SameSite})
	}
	setCookie(h, cookie)
}

// newCookie returns a cookie that scripts cannot read. A negative lifetime deletes it.
func (c Config) newCookie(r *http.Request, name, value string, lifetime time.Duration) *http.Cookie {
	return &http.Cookie{
		Name:     name,
		Value:    value,
		Path:     "/",
		Domain:   c.CookieDomain,
		MaxAge:   int(lifetime / time.Second),
		HttpOnly: true,
		Secure:   !isPlainLocalhost(r) || c.CookieSameSite == http.SameSiteNoneMode, // browsers demand it of None
		SameSite: cmp.Or(c.CookieSameSite, http.SameSiteLaxMode),
	}
}

func keepFromSharedCaches(h http.Header) {
	if !slices.Contains(h.Values("Cache-Control"), "private") {
		h.Add("Cache-Control", "private")
	}
}

// dropSolution deletes the cookie of a solution that has had its one attempt.
func dropSolution(h http.Header, r *http.Request) {
	if _, err := r.Cookie(solutionCookie); err == nil {
		// The request does not say which of the two kinds the script set.
		spent := http.Cookie{Name: solutionCookie, Path: "/", MaxAge: -1}
		setCookie(h, &spent)
		setCookie(h, crossSite(spent))
	}
}

// setCookie adds the cookie, unless an earlier call has.
func setCookie(h http.Header, cookie *http.Cookie) {
	if line := cookie.String(); !slices.Contains(h.Values("Set-Cookie"), line) {
		h.Add("Set-Cookie", line)
	}
}

// isPlainLocalhost reports whether the browser is at http://localhost or the
// like. A proxy may have rewritten Host, so any sign of https wins, whoever
// sent it: it can only make the cookie stricter.
func isPlainLocalhost(r *http.Request) bool {
	if r.TLS != nil {
		return false
	}
	for _, name := range []string{"Origin", "X-Forwarded-Proto", "Forwarded"} {
		if strings.Contains(strings.ToLower(r.Header.Get(name)), "https") {
			return false
		}
	}
	host := strings.ToLower((&url.URL{Host: r.Host}).Hostname())
	addr, _ := ipblock.Parse(host)
	return addr.IsLoopback() || host == "localhost" || strings.HasSuffix(host, ".localhost")
}
