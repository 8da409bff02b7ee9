package console

import (
	"bytes"
	"embed"
	"fmt"
	"html/template"
	"net/http"
	"net/url"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/dustin/go-humanize"

	"github.com/sqlthrottle/go/internal/human"
	"github.com/sqlthrottle/go/internal/look"
	"github.com/sqlthrottle/go/internal/safetext"
)

var (
	//go:embed assets/*.html
	pageFiles embed.FS
	//go:embed assets/console.css
	ownStyle string
	//go:embed assets/console.js
	script string

	style = look.CSS + ownStyle
)

var templates = template.Must(template.New("").Funcs(template.FuncMap{
	"style":       func() template.CSS { return template.CSS(style) },
	"script":      func() template.JS { return template.JS(script) },
	"count":       count,
	"plural":      plural,
	"words":       human.Words,
	"text":        safetext.Terminal,
	"account":     accountLabel,
	"address":     addressLabel,
	"minute":      func(t time.Time) template.HTML { return timeElement(t, "minute", "Mon 2 Jan 15:04") },
	"second":      func(t time.Time) template.HTML { return timeElement(t, "second", "Mon 2 Jan 15:04:05") },
	"clock":       func(t time.Time) template.HTML { return timeElement(t, "clock", "15:04") },
	"endOfMinute": func(t time.Time) time.Time { return t.Truncate(time.Minute).Add(time.Minute) },
	"link":        link,
	"stamp":       stamp,
}).ParseFS(pageFiles, "assets/*.html"))

// A page is what a request is answered with.
type page struct {
	Status   int    // zero for 200
	Template string // of the main part
	Tab      string // the entry of the menu that leads to it
	Title    string
	Search   string // what the search box holds
	Data     any    // for the template
}

// A mistake is why a request was not carried out.
type mistake struct {
	Status int
	Text   string
}

func (m mistake) Error() string { return m.Text }

func (m mistake) page() page {
	return page{Status: m.Status, Template: "mistake", Title: http.StatusText(m.Status), Data: m}
}

func (c *console) render(w http.ResponseWriter, v visit, p page) {
	frame := struct {
		page
		Access Access
		Site   string
		Done   string
		Main   template.HTML
	}{page: p, Access: v.Access}
	if v.Look {
		frame.Site = c.cfg.Title
		frame.Done = deeds[v.URL.Query().Get("done")].done
	}

	var main, whole bytes.Buffer
	err := templates.ExecuteTemplate(&main, p.Template, p.Data)
	if err == nil {
		frame.Main = template.HTML(main.String()) // a template has escaped it
		err = templates.ExecuteTemplate(&whole, "frame", frame)
	}
	if err != nil {
		http.Error(w, "The page could not be made: "+err.Error(), http.StatusInternalServerError)
		return
	}
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	if p.Status == http.StatusMethodNotAllowed {
		w.Header().Set("Allow", "GET, HEAD, POST")
	}
	if p.Status != 0 {
		w.WriteHeader(p.Status)
	}
	_, _ = whole.WriteTo(w) // an error means that the browser has gone
}

// link returns a link within the console, from pairs of parameters and values. It leaves out empty values.
func link(pairs ...string) string {
	query := url.Values{}
	for i := 0; i < len(pairs); i += 2 {
		if pairs[i+1] != "" {
			query.Set(pairs[i], pairs[i+1])
		}
	}
	return "?" + query.Encode()
}

// stamp writes a time for a link, and the zero time as nothing.
func stamp(t time.Time) string {
	if t.IsZero() {
		return ""
	}
	return t.UTC().Format(time.RFC3339)
}

// timeElement writes a time in UTC. The script rewrites it in the reader's zone, in the named form.
func timeElement(t time.Time, form, layout string) template.HTML {
	return template.HTML(fmt.Sprintf(`<time datetime="%s" data-form="%s">%s</time>`, stamp(t), form, t.UTC().Format(layout)))
}

func count(n int) string { return humanize.Comma(int64(n)) }

// plural returns "1 rule" or "2,000 rules".
func plural(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return count(n) + " " + noun
}

// roughly writes a length of time in its largest unit that gives two or more.
func roughly(d time.Duration) string {
	for _, unit := range []time.Duration{24 * time.Hour, time.Hour, time.Minute} {
		if d >= 2*unit {
			return human.Count(int(d.Round(unit)/unit), unitNames[unit])
		}
	}
	return human.Count(max(1, int(d.Round(time.Second)/time.Second)), "second")
}

var unitNames = map[time.Duration]string{24 * time.Hour: "day", time.Hour: "hour", time.Minute: "minute"}

// sentence gives a phrase a capital and a full stop.
func sentence(phrase string) string { return sentenceCase(strings.TrimSuffix(phrase, ".")) + "." }

func sentenceCase(phrase string) string {
	first, size := utf8.DecodeRuneInString(phrase)
	return string(unicode.ToUpper(first)) + phrase[size:]
}

// errorText is an error for a page. A database's message can quote a name.
func errorText(err error) string {
	return safetext.Terminal(strings.TrimPrefix(err.Error(), "sqlthrottle: "))
}
