package replay

import (
	"cmp"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/sqlthrottle/go/cmd/sqlthrottle/internal/loginlog"
	"github.com/sqlthrottle/go/sqlthrottle"
)

// maxSuspects is the most accounts that a report lists. The CSV has no such bound.
const maxSuspects = 10_000

// Thefts sums up the real logins whose passwords may have been stolen.
type Thefts struct {
	RiskyLogins int `json:"risky_logins"`
	// Suspects has those with evidence of their own first, and then goes by time.
	Suspects []*Suspect `json:"accounts_to_reset"`
	// UnlistedLogins counts the risky logins of accounts that did not fit in Suspects.
	UnlistedLogins int `json:"unlisted_risky_logins,omitempty"`

	byName   map[string]*Suspect
	nameless int // real logins that have no name, and so cannot be judged
}

// A Suspect is an account that had risky logins. Risks has the reasons of them all.
// The place, time and address are those of the first login with evidence of its
// own, or else of the first login.
type Suspect struct {
	Username string             `json:"username"`
	Logins   int                `json:"risky_logins"`
	Risks    []sqlthrottle.Risk `json:"risks"`
	File     string             `json:"file,omitempty"` // if there are several
	Line     int                `json:"line"`
	Time     time.Time          `json:"time"`
	Addr     netip.Addr         `json:"ip"`
}

// hasOwnEvidence reports whether anything speaks against a login but its time.
// Honest people at new addresses also sign in while the site is attacked.
func hasOwnEvidence(risks []sqlthrottle.Risk) bool {
	return slices.ContainsFunc(risks, func(r sqlthrottle.Risk) bool { return r != sqlthrottle.RiskSite })
}

func (t *Thefts) add(e loginlog.Entry, risks []sqlthrottle.Risk, files []string) {
	if e.Success && e.Username == "" {
		t.nameless++
	}
	if len(risks) == 0 {
		return
	}
	t.RiskyLogins++
	username := shorten(e.Username, maxName)
	s := t.byName[username]
	if s == nil {
		if len(t.Suspects) == maxSuspects {
			t.UnlistedLogins++
			return
		}
		s = &Suspect{Username: username}
		t.byName[username] = s
		t.Suspects = append(t.Suspects, s)
	}

	if s.Logins == 0 || hasOwnEvidence(risks) && !hasOwnEvidence(s.Risks) {
		s.File = fileOf(e, files)
		s.Line = e.Line
		s.Time = e.Time
		s.Addr = e.Addr
	}
	s.Logins++
	for _, risk := range risks {
		if !slices.Contains(s.Risks, risk) {
			s.Risks = append(s.Risks, risk)
		}
	}
}

func (t *Thefts) sortSuspects() {
	rank := func(s *Suspect) int {
		if hasOwnEvidence(s.Risks) {
			return 0
		}
		return 1
	}
	slices.SortStableFunc(t.Suspects, func(a, b *Suspect) int {
		return cmp.Or(cmp.Compare(rank(a), rank(b)), a.Time.Compare(b.Time))
	})
}

// Reasons returns each risk that a listed account has, once.
func (t *Thefts) Reasons() []sqlthrottle.Risk {
	var all []sqlthrottle.Risk
	for _, s := range t.Suspects {
		all = append(all, s.Risks...)
	}
	slices.Sort(all)
	return slices.Compact(all)
}

// riskList spells risks for one cell of a table.
func riskList(risks []sqlthrottle.Risk) string {
	words := make([]string, len(risks))
	for i, risk := range risks {
		words[i] = string(risk)
	}
	return strings.Join(words, " ")
}
