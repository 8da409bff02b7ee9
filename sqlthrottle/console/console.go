// Package console serves pages that show what a throttle is doing, and let
// support staff unlock, revoke and ban. Mount it behind the app's own admin login:
//
//	pages, err := console.New(throttle, console.Config{Authorize: whoIsIt})
//	...
//	mux.Handle("/admin/logins", pages)
//
// Every page has the same path and differs by its query, so any path will do,
// with or without [http.StripPrefix]. The pages load nothing from anywhere.
package console

import (
	"errors"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/sqlthrottle/go/sqlthrottle"
)

// Config sets up a console. The zero Config lets nobody in.
type Config struct {
	// Authorize says who has sent a request, and what they may do. It is called
	// for every request, and usually reads the app's session.
	Authorize func(*http.Request) Access
	// Hosts lists the names by which browsers reach the console, such as
	// "admin.example.com". Localhost and IP addresses need no entry. Other names
	// are refused, so that a hostile site cannot point its own name at the server.
	Hosts []string
	// Title names the site at the top of each page.
	Title string
}

// Access is what one person may do. The zero Access is a stranger's, who may do nothing.
type Access struct {
	// Name is recorded with the person's acts.
	Name string
	// Look allows reading every page, and so names and addresses.
	Look bool
	// Act also allows unlocking, revoking, vouching, banning and unbanning.
	Act bool
}

type console struct {
	throttle    *sqlthrottle.Throttle
	cfg         Config
	hosts       map[string]bool
	crossOrigin http.CrossOriginProtection

	// turn is held by the one request that may use the database, so that the
	// console takes at most one of the app's connections, however many people look.
	turn chan struct{}
	// All tabs share these readings.
	status   shared[sqlthrottle.Status]
	readings map[string]*shared[reading] // by the span's name
	// skew is how far the throttle's clock is ahead of this process's, in nanoseconds.
	skew  atomic.Int64
	clock func() time.Time
}

// New returns the console of a throttle. Make one for each throttle and keep it,
// since its visitors share what it has read.
func New(throttle *sqlthrottle.Throttle, cfg Config) (http.Handler, error) {
	if throttle == nil {
		return nil, errors.New("console: the throttle is nil")
	}
	hosts, err := parseHosts(cfg.Hosts)
	if err != nil {
		return nil, err
	}
	c := &console{
		throttle: throttle,
		cfg:      cfg,
		hosts:    hosts,
		turn:     make(chan struct{}, 1),
		readings: map[string]*shared[reading]{},
		clock:    time.Now,
	}
	for _, s := range spans {
		c.readings[s.Name] = new(shared[reading])
	}
	return c, nil
}

// A visit is one request of a person who may look.
type visit struct {
	*http.Request
	Access
}

func (c *console) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	setGuardHeaders(w.Header())
	access, refusal := c.admit(r)
	if refusal != nil {
		c.render(w, visit{Request: r}, refusal.page())
		return
	}
	v := visit{r, access}
	query := r.URL.Query()
	switch {
	case r.Method == http.MethodPost:
		c.act(w, v)
	case query.Has("q"):
		redirect(w, search(query.Get("q")).link())
	default:
		c.render(w, v, c.page(v))
	}
}

// page returns the page that a visit's query asks for.
func (c *console) page(v visit) page {
	query := v.URL.Query()
	switch query.Get("page") {
	case "attempts":
		return c.attemptsPage(v)
	case "acts":
		return c.actsPage(v)
	case "policy":
		return c.policyPage(v)
	case "", "now":
		if who := subjectOf(query, ""); who != (subject{}) {
			return c.subjectPage(v, who)
		}
		return c.nowPage(v)
	}
	return mistake{http.StatusNotFound, "The console has no such page."}.page()
}

// redirect keeps the link relative. [http.Redirect] would put the request's path
// in front, which is not the browser's path behind a proxy or StripPrefix.
func redirect(w http.ResponseWriter, link string) {
	w.Header().Set("Location", link)
	w.WriteHeader(http.StatusSeeOther)
}
