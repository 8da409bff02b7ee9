package replay

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/sqlthrottle/go/cmd/sqlthrottle/internal/loginlog"
	"github.com/sqlthrottle/go/sqlthrottle"
)

// Bounds that keep a report small, whatever the log holds.
const (
	maxListed  = 200 // real logins of each verdict, for each policy
	maxSources = 10
	maxName    = 200 // bytes
	maxBars    = 120
)

// A Report sums up a replay. Its JSON form is the output of --format json.
type Report struct {
	Log          loginlog.Info `json:"log"`
	Policies     []*Result     `json:"policies"`
	TopAddresses []Source      `json:"top_addresses"`
	TopBlocks    []Source      `json:"top_blocks"`
	TopAccounts  []Source      `json:"top_accounts"`
	Thefts

	start time.Time     // of the first bar of each timeline
	step  time.Duration // the width of a bar
}

// A Result is what one policy did.
type Result struct {
	Name    string `json:"name"`
	Changes string `json:"changes,omitempty"`
	Tally
	Failures   Tally     `json:"failures"`
	Successes  Tally     `json:"successes"`
	Rules      []Firing  `json:"rules"`
	Refusals   []Stopped `json:"refused_logins"`    // the first successes refused
	Challenges []Stopped `json:"challenged_logins"` // and challenged

	timeline []bar
}

// A Tally counts attempts by verdict.
type Tally struct {
	Allowed    int `json:"allowed"`
	Challenged int `json:"challenged"`
	Refused    int `json:"refused"`
}

// Total counts attempts of any verdict.
func (t Tally) Total() int { return t.Allowed + t.Stopped() }

// Stopped counts the attempts that were challenged or refused.
func (t Tally) Stopped() int { return t.Challenged + t.Refused }

// Add counts one attempt.
func (t *Tally) Add(verdict sqlthrottle.Verdict) {
	switch verdict {
	case sqlthrottle.Allow:
		t.Allowed++
	case sqlthrottle.Challenge:
		t.Challenged++
	case sqlthrottle.Refuse:
		t.Refused++
	}
}

// A Firing counts the attempts to which one rule gave one verdict.
type Firing struct {
	Rule       string              `json:"rule"`
	Verdict    sqlthrottle.Verdict `json:"verdict"`
	ReportOnly bool                `json:"report_only"` // the verdict was only reported
	Failures   int                 `json:"failures"`
	Successes  int                 `json:"successes"`
}

// Stopped is a real login that a policy refused or challenged.
type Stopped struct {
	File        string     `json:"file,omitempty"` // if there are several
	Line        int        `json:"line"`
	Time        time.Time  `json:"time"`
	Username    string     `json:"username"`
	Addr        netip.Addr `json:"ip"`
	Rule        string     `json:"rule"`
	WaitSeconds float64    `json:"wait_seconds"`
}

type bar struct{ all, successes Tally }

func newReport(info loginlog.Info, policies []Policy) *Report {
	r := &Report{Log: info, step: barWidth(info.Last.Sub(info.First))}
	r.Thefts = Thefts{Suspects: []*Suspect{}, byName: map[string]*Suspect{}}
	r.start = info.First.Truncate(r.step)
	for _, p := range policies {
		r.Policies = append(r.Policies, &Result{
			Name: p.Name, Changes: p.Changes,
			Rules: []Firing{}, Refusals: []Stopped{}, Challenges: []Stopped{},
			timeline: make([]bar, info.Last.Sub(r.start)/r.step+1),
		})
	}
	return r
}

// barWidth picks the finest round width that needs fewer than maxBars bars.
func barWidth(span time.Duration) time.Duration {
	const day = 24 * time.Hour
	for _, width := range []time.Duration{
		time.Second, 2 * time.Second, 5 * time.Second, 15 * time.Second, 30 * time.Second,
		time.Minute, 2 * time.Minute, 5 * time.Minute, 15 * time.Minute, 30 * time.Minute,
		time.Hour, 3 * time.Hour, 6 * time.Hour, 12 * time.Hour,
	} {
		if span/width < maxBars {
			return width
		}
	}
	return (span / maxBars).Truncate(day) + day
}

func (r *Report) add(e loginlog.Entry, decisions []sqlthrottle.Decision, risks []sqlthrottle.Risk) {
	r.Thefts.add(e, risks, r.Log.Files)
	for i, d := range decisions {
		result := r.Policies[i]
		bar := &result.timeline[e.Time.Sub(r.start)/r.step]
		bar.all.Add(d.Verdict)
		result.Add(d.Verdict)
		if e.Success {
			bar.successes.Add(d.Verdict)
			result.Successes.Add(d.Verdict)
			result.list(e, d, r.Log.Files)
		} else {
			result.Failures.Add(d.Verdict)
		}
		if d.Verdict != sqlthrottle.Allow {
			result.fire(Firing{Rule: d.Rule, Verdict: d.Verdict}, e.Success)
		}
		if d.ReportedRule != "" {
			result.fire(Firing{Rule: d.ReportedRule, Verdict: d.Reported, ReportOnly: true}, e.Success)
		}
	}
}

func (r *Result) list(e loginlog.Entry, d sqlthrottle.Decision, files []string) {
	list := &r.Refusals
	if d.Verdict == sqlthrottle.Challenge {
		list = &r.Challenges
	}
	if d.Verdict != sqlthrottle.Allow && len(*list) < maxListed {
		*list = append(*list, Stopped{fileOf(e, files), e.Line, e.Time, shorten(e.Username, maxName), e.Addr, d.Rule, d.RetryAfter.Seconds()})
	}
}

// fileOf returns the name of an attempt's file, or "" if the log has only one.
func fileOf(e loginlog.Entry, files []string) string {
	if len(files) == 0 {
		return ""
	}
	return files[e.File]
}

func (r *Result) fire(f Firing, success bool) {
	i := slices.IndexFunc(r.Rules, func(g Firing) bool {
		return g.Rule == f.Rule && g.Verdict == f.Verdict && g.ReportOnly == f.ReportOnly
	})
	if i < 0 {
		i, r.Rules = len(r.Rules), append(r.Rules, f)
	}
	if success {
		r.Rules[i].Successes++
	} else {
		r.Rules[i].Failures++
	}
}

func (r *Report) finish() {
	r.sortSuspects()
	for _, result := range r.Policies {
		slices.SortStableFunc(result.Rules, func(a, b Firing) int {
			return cmp.Compare(b.Failures+b.Successes, a.Failures+a.Successes)
		})
	}
}

// shorten cuts s, between characters, once it is past size bytes.
func shorten(s string, size int) string {
	for i := range s {
		if i >= size {
			return s[:i] + "…"
		}
	}
	return s
}
