package recipes

import (
	"fmt"
	"net/http"
	"net/http/cookiejar"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"

	"github.com/sqlthrottle/go/sqlthrottle/httpthrottle"
)

// checkPassword is a login handler for which every account's password is "right".
func checkPassword(w http.ResponseWriter, r *http.Request) {
	_, basic, _ := r.BasicAuth()
	if r.FormValue("password") != "right" && basic != "right" {
		w.WriteHeader(http.StatusUnauthorized)
		return
	}
	logFault(r.Context(), httpthrottle.Succeed(r))
}

// A client has an address, and keeps cookies as a browser does.
type client struct {
	t    *testing.T
	site http.Handler
	host string
	jar  *cookiejar.Jar
}

// newClient returns a client with no cookies. Each network is a block of its own.
func newClient(t *testing.T, site http.Handler, network int) *client {
	jar, err := cookiejar.New(nil)
	must(t, err)
	c := &client{t: t, site: site, jar: jar}
	c.moveTo(network)
	return c
}

func (c *client) moveTo(network int) { c.host = fmt.Sprintf("2001:db8:%x::1", network) }

// post sends a form, with the headers' names and values in turn, and expects a status.
func (c *client) post(status int, path, form string, headers ...string) *httptest.ResponseRecorder {
	c.t.Helper()
	r := httptest.NewRequest(http.MethodPost, "https://example.com"+path, strings.NewReader(form))
	r.RemoteAddr = "[" + c.host + "]:50000"
	r.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	for i := 0; i < len(headers); i += 2 {
		r.Header.Set(headers[i], headers[i+1])
	}
	for _, cookie := range c.jar.Cookies(r.URL) {
		r.AddCookie(cookie)
	}
	w := httptest.NewRecorder()
	c.site.ServeHTTP(w, r)
	if w.Code != status {
		c.t.Fatalf("%s with %s: status %d, want %d: %s", path, form, w.Code, status, w.Body)
	}
	c.jar.SetCookies(r.URL, w.Result().Cookies())
	return w
}

func (c *client) signIn(status int, username, password string) *httptest.ResponseRecorder {
	c.t.Helper()
	return c.post(status, "/login", url.Values{"username": {username}, "password": {password}}.Encode())
}
