package main

import (
	"html/template"
	"maps"
	"net/http"
	"slices"

	"github.com/sqlthrottle/go/internal/look"
	"github.com/sqlthrottle/go/sqlthrottle/console"
)

// consolePath is where the admin address has the console. A named site's is at consolePath and its name.
const consolePath = "/console/"

// withConsoles adds each site's console to the admin port's handler.
func (d *daemon) withConsoles(admin http.Handler, plan servePlan, addr string) http.Handler {
	mux := http.NewServeMux()
	mux.Handle("/", admin)
	consoles, err := d.consoles(plan.process.adminHosts)
	if err != nil {
		// Health and metrics have never needed a token, so this stops nothing else.
		d.log.Info("the console is off", "reason", err)
		consoles = http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			http.Error(w, "The console is off. The log of serve says why; usually "+serveTokenEnv+" is not set.", http.StatusNotFound)
		})
	} else {
		d.log.Info("serving the console", "addr", addr, "path", consolePath)
	}
	mux.Handle(consolePath, consoles)
	return mux
}

func (d *daemon) consoles(hosts []string) (http.Handler, error) {
	tokens := consoleTokens{act: d.token, look: d.readToken}
	if err := tokens.check(); err != nil {
		return nil, err
	}
	byPath := map[string]http.Handler{consolePath: siteList(slices.Sorted(maps.Keys(d.sites)))}
	for name, s := range d.sites {
		pages, err := console.New(s.throttle, console.Config{Authorize: tokens.access, Hosts: hosts, Title: name})
		if err != nil {
			return nil, err
		}
		byPath[consolePath+name] = pages
		if len(d.sites) == 1 {
			byPath[consolePath] = pages
		}
	}
	return tokens.ask(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		pages, ok := byPath[r.URL.Path]
		if !ok {
			http.Error(w, "There is no such site. See "+consolePath, http.StatusNotFound)
			return
		}
		pages.ServeHTTP(w, r)
	})), nil
}

var siteListPage = template.Must(template.New("").Parse(`<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Sites · sqlthrottle</title>
<style>{{.Style}}</style>
<header><p class="brand">sqlthrottle</p><h1>Choose a site</h1></header>
<main class="card">{{range .Names}}<h2><a href="./{{.}}">{{.}}</a></h2>{{end}}</main>
`))

// siteList links to the console of each site.
func siteList(names []string) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Security-Policy", "default-src 'none'; style-src "+look.HashSource(look.CSS)+"; frame-ancestors 'none'")
		w.Header().Set("Cache-Control", "no-store")
		w.Header().Set("Content-Type", "text/html; charset=utf-8")
		_ = siteListPage.Execute(w, map[string]any{"Style": template.CSS(look.CSS), "Names": names}) // an error means that the browser has gone
	})
}
