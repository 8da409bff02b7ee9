package replay

import (
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/sqlthrottle/go/internal/human"
	"github.com/sqlthrottle/go/internal/safetext"
	"github.com/sqlthrottle/go/sqlthrottle"
)

// The wording that the summary and the page share.

func count(n int) string { return humanize.Comma(int64(n)) }

// Plural returns a number with its noun.
func Plural(n int, one, many string) string {
	if n == 1 {
		return "1 " + one
	}
	return count(n) + " " + many
}

// Share returns a number with its percentage.
func Share(n, of int) string { return count(n) + " (" + percent(n, of) + ")" }

// percent never rounds a few to none, nor most to all.
func percent(n, of int) string {
	switch n {
	case 0:
		return "0%"
	case of:
		return "100%"
	}
	share := 100 * float64(n) / float64(of)
	if share < 0.1 {
		return "<0.1%"
	}
	return fmt.Sprintf("%.1f%%", min(share, 99.9))
}

// name shows text that an attacker may have chosen.
func name(s string) string {
	if s == "" {
		return "(no name)"
	}
	return safetext.Terminal(shorten(s, 48))
}

func when(t time.Time) string { return t.Format(time.DateTime) }

func wait(seconds float64) string {
	return human.Duration(time.Duration(math.Ceil(seconds)) * time.Second)
}

// Fields says which of the log's fields were read as what.
func (r *Report) Fields() string { return safetext.Terminal(strings.Join(r.Log.Fields, ", ")) }

// Title is the policy's name with its changes.
func (r *Result) Title() string {
	if r.Changes == "" {
		return safetext.Terminal(r.Name)
	}
	return safetext.Terminal(r.Name + " " + r.Changes)
}

// Action says what the rule did.
func (f Firing) Action() string {
	if f.ReportOnly {
		return "would " + string(f.Verdict)
	}
	return string(f.Verdict)
}

// TheftCounts says how many accounts had how many risky logins.
func (t *Thefts) TheftCounts() string {
	accounts := count(len(t.Suspects))
	if t.UnlistedLogins > 0 {
		accounts = "over " + accounts
	}
	return accounts + ", with " + Plural(t.RiskyLogins, "risky login", "risky logins")
}

// NoThefts is what to say when no login was risky.
func (t *Thefts) NoThefts() string {
	if t.nameless > 0 {
		return "No risk was found, but " + Plural(t.nameless, "real login has", "real logins have") + " no name and cannot be judged."
	}
	return "No real login shows signs of a stolen password."
}

// explain is a risk's reason, with a warning where honest people often have it.
func explain(risk sqlthrottle.Risk) string {
	if risk == sqlthrottle.RiskSite {
		return risk.Reason() + " Owners at new addresses get this too."
	}
	return risk.Reason()
}

// A Ranking is one list of top sources.
type Ranking struct {
	Kind    string
	Sources []Source
}

// Rankings returns the lists of top sources, or none if nothing failed.
func (r *Report) Rankings() []Ranking {
	if r.Log.Failures == 0 {
		return nil
	}
	return []Ranking{{"Address", r.TopAddresses}, {"Block", r.TopBlocks}, {"Account", r.TopAccounts}}
}
