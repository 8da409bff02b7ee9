package replay

import (
	_ "embed" // the page
	"html/template"
	"io"
	"time"

	"github.com/sqlthrottle/go/internal/human"
	"github.com/sqlthrottle/go/internal/look"
	"github.com/sqlthrottle/go/internal/safetext"
)

var (
	//go:embed report.html
	pageHTML string
	//go:embed report.css
	pageCSS string
)

// These many real logins, and accounts to reset, show before the rest fold away.
const pageLogins, pageSuspects = 3, 10

// WriteHTML writes the report as one page that loads nothing and has no script.
// title names the log.
func (r *Report) WriteHTML(w io.Writer, title string) error {
	page, err := template.New("report").Funcs(template.FuncMap{
		"count": count, "plural": Plural, "percent": percent, "name": name, "when": when, "wait": wait,
		"text":    safetext.Terminal,
		"chart":   r.chart,
		"fold":    fold,
		"style":   func() template.CSS { return template.CSS(look.CSS + pageCSS) }, //nolint:gosec // our own file
		"explain": explain,
	}).Parse(pageHTML)
	if err != nil {
		return err
	}
	shown := min(len(r.Suspects), pageSuspects)
	return page.Execute(w, struct {
		*Report
		Title                         string
		ShownSuspects, FoldedSuspects []*Suspect
	}{r, title, r.Suspects[:shown], r.Suspects[shown:]})
}

// A loginList is a list of real logins as the page shows it.
type loginList struct {
	Verb            string
	Shown, Folded   []Stopped
	Total, Unlisted int
}

func fold(verb string, logins []Stopped, total int) loginList {
	n := min(len(logins), pageLogins)
	return loginList{verb, logins[:n], logins[n:], total, total - len(logins)}
}

// A chart is a stacked bar chart. The page lays it out with CSS rather than
// scaling a picture, so that its labels stay readable on a phone.
type chart struct {
	Step      string
	Top, Half int
	Bars      []chartBar
	Times     []string // at the left edge, the middle and the right edge
}

type chartBar struct {
	Start          time.Time
	All, Successes Tally
	Height         float64 // in percent of Top
}

func (r *Report) chart(result *Result) chart {
	tallest := 0
	for _, b := range result.timeline {
		tallest = max(tallest, b.all.Total())
	}
	c := chart{Step: human.Duration(r.step), Half: look.HalfScale(tallest)}
	c.Top = 2 * c.Half
	for i, b := range result.timeline {
		height := float64(10000*b.all.Total()/c.Top) / 100
		c.Bars = append(c.Bars, chartBar{r.start.Add(time.Duration(i) * r.step), b.all, b.successes, height})
	}

	span := time.Duration(len(c.Bars)) * r.step
	layout := "2 Jan 2006"
	switch {
	case span <= 2*time.Hour:
		layout = time.TimeOnly
	case span <= 7*24*time.Hour:
		layout = "2 Jan 15:04"
	}
	for _, offset := range []time.Duration{0, span / 2, span} {
		c.Times = append(c.Times, r.start.Add(offset).Format(layout))
	}
	return c
}
