package httpthrottle

import (
	_ "embed"
	"encoding/json"
	"errors"
	"fmt"
	"html/template"
	"mime"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/sqlthrottle/go/sqlthrottle"
)

// Rejection is why a request did not reach the handler. All of it is fit to
// show to the client. It does not name the rule, which could tell one client
// what others have typed.
type Rejection struct {
	// Status is 400, 413, 429, 500 or 503.
	Status int
	// Code is one of the Code constants, such as [CodeThrottled].
	Code string
	// Message is a sentence or two in English.
	Message string
	// RetryAfter is how long to wait, in whole seconds: at least one with
	// status 429 or 503, and otherwise zero.
	RetryAfter time.Duration
	// Puzzle is the proof of work that would pass a challenge. It is empty if
	// the policy leaves challenges to the app.
	Puzzle string
}

// The values of [Rejection.Code], which JSON answers give as "error".
const (
	CodeBadRequest  = "bad_request" // 400: the credentials are ambiguous or malformed
	CodeTooLarge    = "too_large"   // 413: the body is over Config.MaxBody
	CodeThrottled   = "throttled"   // 429: a rule refuses
	CodeChallenge   = "challenge"   // 429: a rule asks for a challenge
	CodeNoAddress   = "no_address"  // 500: the client's address cannot be found
	CodeUnavailable = "unavailable" // 503: the database or Config.Identify failed
)

var (
	unavailable = Rejection{Status: http.StatusServiceUnavailable, Code: CodeUnavailable, RetryAfter: 5 * time.Second,
		Message: "Signing in is not possible at the moment. Please try again shortly."}
	noAddress = Rejection{Status: http.StatusInternalServerError, Code: CodeNoAddress,
		Message: "The server cannot tell where this request came from. Its log says how to fix that."}
)

func badRequest(err error) Rejection {
	if tooLarge, ok := errors.AsType[*http.MaxBytesError](err); ok {
		return Rejection{Status: http.StatusRequestEntityTooLarge, Code: CodeTooLarge,
			Message: fmt.Sprintf("A sign-in request may hold at most %d bytes.", tooLarge.Limit)}
	}
	return Rejection{Status: http.StatusBadRequest, Code: CodeBadRequest,
		Message: fmt.Sprintf("The sign-in request cannot be read: %v.", err)}
}

// heldBack describes a refusal or a challenge.
func heldBack(decision sqlthrottle.Decision, puzzle string) Rejection {
	wait := time.Duration(max(1, roundUp(decision.RetryAfter, time.Second))) * time.Second
	rejection := Rejection{Status: http.StatusTooManyRequests, Code: CodeThrottled, RetryAfter: wait, Puzzle: puzzle,
		Message: "There have been too many sign-in attempts. Try again in " + inWords(wait) + "."}
	if decision.Verdict == sqlthrottle.Challenge {
		rejection.Code = CodeChallenge
		rejection.Message = "This sign-in needs a security check first."
	}
	return rejection
}

func roundUp(d, unit time.Duration) int64 {
	if d%unit > 0 {
		return int64(d/unit) + 1
	}
	return int64(d / unit)
}

// inWords rounds up, so that whoever waits as told is let in.
func inWords(d time.Duration) string {
	const day = 24 * time.Hour
	switch {
	case d <= time.Second:
		return "1 second"
	case d < 2*time.Minute:
		return fmt.Sprint(roundUp(d, time.Second), " seconds")
	case d < 2*time.Hour:
		return fmt.Sprint(roundUp(d, time.Minute), " minutes")
	case d < 2*day:
		return fmt.Sprint(roundUp(d, time.Hour), " hours")
	default:
		return fmt.Sprint(roundUp(d, day), " days")
	}
}

// WriteRejection is the default [Config.Reject]. It answers with a page if r
// prefers HTML, and otherwise with JSON. The page solves a puzzle and repeats
// the request by itself, so a custom Reject can leave those to it.
func WriteRejection(w http.ResponseWriter, r *http.Request, rejection Rejection) {
	h := w.Header()
	h.Set("Cache-Control", "no-store")
	h.Set("X-Content-Type-Options", "nosniff")
	h.Add("Vary", "Accept")
	seconds := roundUp(rejection.RetryAfter, time.Second)
	if seconds > 0 {
		h.Set("Retry-After", strconv.FormatInt(seconds, 10))
	}
	if quality(r, "text/html") > quality(r, "application/json") {
		writePage(w, r, rejection)
		return
	}
	h.Set("Content-Type", "application/json")
	w.WriteHeader(rejection.Status)
	_ = json.NewEncoder(w).Encode(struct { // it fails only if the client has gone
		Error      string `json:"error"`
		Message    string `json:"message"`
		RetryAfter int64  `json:"retry_after,omitempty"`
		Puzzle     string `json:"puzzle,omitempty"`
	}{rejection.Code, rejection.Message, seconds, rejection.Puzzle})
}

// quality returns the weight that r's Accept header gives mediaType by name.
func quality(r *http.Request, mediaType string) float64 {
	for item := range strings.SplitSeq(strings.Join(r.Header.Values("Accept"), ","), ",") {
		if name, params, _ := mime.ParseMediaType(item); name == mediaType {
			if q, err := strconv.ParseFloat(params["q"], 64); err == nil {
				return q
			}
			return 1
		}
	}
	return 0
}

var (
	//go:embed browser/rejection.html
	pageHTML string
	//go:embed browser/rejection.css
	pageCSS string

	page      = template.Must(template.New("").Parse(pageHTML))
	pageStyle = unixLines(pageCSS)
	// There is no form-action: it would govern the repeated POST, and wherever the app redirects that.
	pagePolicy = fmt.Sprintf("default-src 'none'; script-src 'self' '%s'; worker-src 'self' blob:; style-src '%s'; "+
		"img-src data:; base-uri 'none'; frame-ancestors 'self'", scriptHash, sourceHash(pageStyle))

	crossOrigin = http.NewCrossOriginProtection()
)

func writePage(w http.ResponseWriter, r *http.Request, rejection Rejection) {
	title := "Cannot sign you in"
	switch {
	case rejection.Code == CodeChallenge:
		title = "One more step"
	case rejection.Status == http.StatusTooManyRequests:
		title = "Too many attempts"
	}
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.Header().Set("Content-Security-Policy", pagePolicy)
	w.WriteHeader(rejection.Status)
	_ = page.Execute(w, map[string]any{ // it fails only if the client has gone
		"Title":   title,
		"Message": rejection.Message,
		"Puzzle":  rejection.Puzzle,
		"Back":    formPage(r),
		"Again":   token(r, SolutionHeader, solutionCookie) != "",
		// A reload would make another site's request look like our own to the app's CSRF check.
		"Reload": crossOrigin.Check(r) == nil,
		"Style":  template.CSS(pageStyle),
		"Script": template.JS(script),
	})
}

// formPage returns the address of the page whose form sent r, or "" for r's own.
func formPage(r *http.Request) string {
	if from, err := url.Parse(r.Referer()); err == nil && r.Method == http.MethodPost && from.Host == r.Host {
		return from.String()
	}
	return ""
}
