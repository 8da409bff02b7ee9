package httpthrottle

import (
	"crypto/sha256"
	_ "embed"
	"encoding/base64"
	"net/http"
	"strings"
	"time"
)

//go:generate sh -c "go run ./internal/gensearch > browser/search.js"

var (
	//go:embed browser/search.js
	searchJS string
	//go:embed browser/solve.js
	solveJS string
	//go:embed browser/page.js
	pageJS string

	// script is the three files in one scope of their own.
	script     = unixLines("(() => {\n\"use strict\";\n" + searchJS + solveJS + pageJS + "})();\n")
	scriptHash = sourceHash(script)
)

// scriptQuery asks for the script. As a query on the login path it needs no route of its own.
const scriptQuery = "sqlthrottle.js"

func wantsScript(r *http.Request) bool {
	return r.URL.RawQuery == scriptQuery && (r.Method == http.MethodGet || r.Method == http.MethodHead)
}

func serveScript(w http.ResponseWriter, r *http.Request) {
	h := w.Header()
	h.Set("Content-Type", "text/javascript; charset=utf-8")
	h.Set("X-Content-Type-Options", "nosniff")
	h.Set("Cache-Control", "max-age=600") // each worker loads it again
	h.Set("ETag", `"`+scriptHash+`"`)
	http.ServeContent(w, r, "", time.Time{}, strings.NewReader(script))
}

// sourceHash is how a Content-Security-Policy names an inline script or style.
func sourceHash(source string) string {
	sum := sha256.Sum256([]byte(source))
	return "sha256-" + base64.StdEncoding.EncodeToString(sum[:])
}

// unixLines undoes a Windows checkout: browsers hash inline text after doing the same.
func unixLines(text string) string { return strings.ReplaceAll(text, "\r\n", "\n") }
