package console

import (
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"regexp"
	"strings"

	"github.com/sqlthrottle/go/internal/look"
)

// maxRequest bounds a query and a form, in bytes. A name that a login accepts can
// be longer, but no link to it is.
const maxRequest = 16 << 10

// contentPolicy allows the console's own style and script, and nothing else.
var contentPolicy = "default-src 'none'; style-src " + look.HashSource(style) + "; script-src " + look.HashSource(script) +
	"; connect-src 'self'; img-src data:; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"

func setGuardHeaders(h http.Header) {
	h.Set("Content-Security-Policy", contentPolicy)
	h.Set("X-Frame-Options", "DENY")
	h.Set("X-Content-Type-Options", "nosniff")
	h.Set("Cross-Origin-Resource-Policy", "same-origin")
	h.Set("Cache-Control", "no-store")
	// Under no-referrer, a form on plain http would be sent with no origin to check.
	h.Set("Referrer-Policy", "same-origin")
}

// admit returns the sender's access, or why the request goes no further.
func (c *console) admit(r *http.Request) (Access, *mistake) {
	refuse := func(status int, text string) (Access, *mistake) { return Access{}, &mistake{status, text} }
	switch {
	case !c.servesHost(r.Host):
		return refuse(http.StatusMisdirectedRequest, fmt.Sprintf(
			"The console does not answer to the name %.100q. If that is its name, add it to the console's hosts.", hostName(r.Host)))
	case c.crossOrigin.Check(r) != nil || isFetchedByAnotherSite(r):
		return refuse(http.StatusForbidden, "The request came from another site, so nothing was done.")
	case c.cfg.Authorize == nil:
		return refuse(http.StatusForbidden, "This console lets nobody in until the app sets Config.Authorize.")
	}

	access := c.cfg.Authorize(r)
	access.Look = access.Look || access.Act
	switch {
	case !access.Look:
		return refuse(http.StatusForbidden, "You may not see this page. Sign in as somebody who may, and try again.")
	case r.Method != http.MethodGet && r.Method != http.MethodHead && r.Method != http.MethodPost:
		return refuse(http.StatusMethodNotAllowed, "The console takes only GET, HEAD and POST.")
	case len(r.URL.RawQuery) > maxRequest:
		return refuse(http.StatusRequestURITooLong, "That is too long to look for.")
	}
	return access, nil
}

// isFetchedByAnotherSite reports whether another site's page has made the browser
// load the console unseen, as it might to time the answer. A link is not such a load.
func isFetchedByAnotherSite(r *http.Request) bool {
	site := r.Header.Get("Sec-Fetch-Site")
	return (site == "cross-site" || site == "same-site") && r.Header.Get("Sec-Fetch-Dest") != "document"
}

// servesHost stops DNS rebinding, which needs a name that the attacker's DNS answers for.
func (c *console) servesHost(host string) bool {
	name := hostName(host)
	return isAddress(name) || name == "localhost" || strings.HasSuffix(name, ".localhost") || c.hosts[name]
}

func isAddress(text string) bool {
	_, err := netip.ParseAddr(text)
	return err == nil
}

// hostName drops the port, and the differences that web servers ignore.
func hostName(host string) string {
	if name, _, err := net.SplitHostPort(host); err == nil {
		host = name
	}
	return strings.TrimSuffix(strings.Trim(strings.ToLower(host), "[]"), ".")
}

var hostPattern = regexp.MustCompile(`^[A-Za-z0-9_.-]+(:\d+)?$`)

func parseHosts(hosts []string) (map[string]bool, error) {
	names := map[string]bool{}
	for _, host := range hosts {
		if !hostPattern.MatchString(host) && !isAddress(hostName(host)) {
			return nil, fmt.Errorf("console: the host %.80q is not a name such as admin.example.com, with no scheme, path or wildcard", host)
		}
		names[hostName(host)] = true
	}
	return names, nil
}
