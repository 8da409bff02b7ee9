package main

import (
	"crypto/hmac"
	"log/slog"
	"net/http"
	"net/netip"
	"net/url"
	"time"

	"github.com/sqlthrottle/go/sqlthrottle"
	"github.com/sqlthrottle/go/sqlthrottle/console"
	"github.com/sqlthrottle/go/sqlthrottle/httpthrottle"
)

// The console, the mailbox and the simulated attack are backstage: they are not for
// the app's users. A real app would mount the console behind its own admin login.

const (
	passwordVariable = "DEMO_CONSOLE_PASSWORD"
	backstageAction  = "backstage"
	backstageCookie  = "demo_backstage"
)

// backstageRules guard the operator's password. An attack on logins does not touch an action's counts.
var backstageRules = []sqlthrottle.Rule{
	{Name: "backstage-guesses", Action: backstageAction, By: sqlthrottle.ByBlock, Limit: 10, Window: 15 * time.Minute},
}

// backstage says who is let in there. The zero value lets nobody in.
type backstage struct {
	// password, if there is one, is asked of everybody.
	password string
	// isLocal says that the app listens on loopback, and knows of no proxy in front.
	isLocal bool
}

func (b backstage) directions(site string) string {
	switch {
	case b.password != "":
		return "The console is at " + site + "/console/, for any name with the password in " + passwordVariable + "."
	case b.isLocal:
		return "To see the whole product in a minute, play the simulated attack at " + site + "/attack"
	}
	return "Others may reach this address, so the console, the mailbox and the simulated attack are off until you set " + passwordVariable + "."
}

func (a *app) routeBackstage(mux *http.ServeMux) error {
	cfg := console.Config{
		Title: "sqlthrottle demo",
		Authorize: func(r *http.Request) console.Access {
			isOperator := a.isOperator(r)
			return console.Access{Name: "the demo's operator", Look: isOperator, Act: isOperator}
		},
	}
	if site, err := url.Parse(a.baseURL); err == nil && site.Hostname() != "" {
		cfg.Hosts = []string{site.Hostname()}
	}
	pages, err := console.New(a.throttle, cfg)
	if err != nil {
		return err
	}
	protect, err := httpthrottle.New(a.throttle, httpthrottle.Config{Proxies: a.proxies, From: httpthrottle.BasicAuth, Action: backstageAction})
	if err != nil {
		return err
	}
	signIn := protect(http.HandlerFunc(a.signInOperator))

	for pattern, handler := range map[string]http.Handler{
		"/console/{$}": pages,
		"GET /mailbox": http.HandlerFunc(a.mailbox),
		"GET /attack":  page("attack"),
		"POST /attack": http.HandlerFunc(a.playAttack),
	} {
		mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
			switch {
			case a.isOperator(r):
				handler.ServeHTTP(w, r)
			case a.backstage.password != "":
				signIn.ServeHTTP(w, r)
			default:
				problem := "This page is only for a browser on the demo's own machine. To reach it from elsewhere, set " + passwordVariable + "."
				render(w, http.StatusForbidden, "sorry", view{Problem: problem})
			}
		})
	}
	return nil
}

func (a *app) isOperator(r *http.Request) bool {
	if a.backstage.password == "" {
		return a.backstage.isLocal && isFromThisMachine(r)
	}
	cookie, err := r.Cookie(backstageCookie)
	if err != nil {
		return false
	}
	_, ok := a.verify("backstage", cookie.Value)
	return ok
}

// signInOperator swaps the password for a cookie, so that the console's own requests do not fill its history.
func (a *app) signInOperator(w http.ResponseWriter, r *http.Request) {
	_, password, _ := r.BasicAuth()
	// Signatures have one length, so the comparison's time tells nothing.
	if !hmac.Equal([]byte(a.signature("password", password)), []byte(a.signature("password", a.backstage.password))) {
		w.Header().Set("WWW-Authenticate", `Basic realm="sqlthrottle demo", charset="UTF-8"`)
		render(w, http.StatusUnauthorized, "sorry", view{Problem: "This page needs the password in " + passwordVariable + ", with any name."})
		return
	}
	if err := httpthrottle.Succeed(r); err != nil {
		slog.Error("record a success", "error", err)
	}
	a.setCookie(w, backstageCookie, a.sign("backstage", "operator", time.Hour))
	http.Redirect(w, r, r.URL.RequestURI(), http.StatusTemporaryRedirect)
}

// isFromThisMachine reports whether a browser has come straight to loopback. The host
// shows a hostile site that has pointed its own name there, and the headers show a tunnel.
func isFromThisMachine(r *http.Request) bool {
	isForwarded := r.Header.Get("X-Forwarded-For") != "" || r.Header.Get("Forwarded") != ""
	return isLoopback(r.RemoteAddr) && isLoopback(r.Host) && !isForwarded
}

// isLoopback reports whether a host, with or without a port, is this machine.
func isLoopback(hostPort string) bool {
	host := (&url.URL{Host: hostPort}).Hostname()
	addr, err := netip.ParseAddr(host)
	return host == "localhost" || err == nil && addr.IsLoopback()
}
