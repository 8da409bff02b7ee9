package console

import (
	"cmp"
	"context"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/sqlthrottle/go/internal/rules"
	"github.com/sqlthrottle/go/sqlthrottle"
)

// subjectView is the page of a person or an address.
type subjectView struct {
	subject
	Who        heading
	HasAccount bool
	// Instead has other things that the search may have meant.
	Instead []suggestion

	// HiddenAccount is the digest of the app's key for the name, if no more than that is kept.
	HiddenAccount string
	// Explanation is nil for a subject that no rule counts by, or after an error.
	*sqlthrottle.Explanation
	Left           string // until the verdict ends
	Blocks         []block
	HeadlessBlocks []block
	Remedies       []remedy
	Notes          []string

	// HasHistory is false if the lists below could not be had.
	HasHistory bool
	// IsUnknown says that neither the rules nor the history know the subject.
	IsUnknown   bool
	Rows, Risky []row
	AllRows     string
	Clients     []clientRow
	Bans        []banRow
	// Forms has the acts that are always on offer.
	Forms    []*form
	MayAct   bool
	Problems []problem
}

type suggestion struct {
	Text string
	Link string
	Who  heading
}

// A remedy lets the subject back in. Without a form it is only advice.
type remedy struct {
	Text, Warning string
	Rules         string // those that it lifts
	Form          *form
}

type clientRow struct {
	sqlthrottle.Client
	Revoke *form
}

// recentRows is how many records a subject's page lists.
const recentRows = 15

func (c *console) subjectPage(v visit, who subject) page {
	policy := c.throttle.Policy()
	if _, err := who.prefix(); err != nil {
		return mistake{http.StatusBadRequest, sentence(errorText(err))}.page()
	}
	hour, err := c.read(v.Context(), hourSpan)
	s := &subjectReader{console: c, visit: v, policy: policy, now: c.now(v.Context())}
	s.view = subjectView{subject: who, MayAct: v.Act, Problems: historyProblems(hour.Summary, err), HasHistory: err == nil && hour.History > 0}
	if err := c.inTurn(v.Context(), s.read); err != nil {
		s.view.HasHistory = false
		s.view.Problems = append(s.view.Problems, readProblem(err))
	}
	s.view.Problems = slices.Compact(s.view.Problems)
	s.view.Who = s.view.heading()
	s.view.HasAccount = s.view.hasAccount()
	s.view.AllRows = s.view.link("page", "attempts")

	typed := strings.TrimSpace(cmp.Or(who.Name, who.Account, who.Key) + " " + who.Address)
	return page{Template: "subject", Title: "Search", Search: typed, Data: s.view}
}

// A subjectReader fills in one subject's page.
type subjectReader struct {
	*console
	visit  visit
	policy sqlthrottle.Policy
	now    time.Time
	view   subjectView
}

func (s *subjectReader) target() sqlthrottle.Target {
	target, _ := s.view.target(s.policy) // subjectPage has checked the address
	return target
}

func (s *subjectReader) read(ctx context.Context) error {
	target := s.target()
	isListed := s.view.hasAccount() || target.Addr.IsValid() || s.view.Key != ""
	s.view.HasHistory = s.view.HasHistory && isListed
	if s.view.HasHistory {
		if err := s.readHistory(ctx); err != nil {
			return err
		}
	}
	if isListed || target.Block.IsValid() {
		if err := s.explain(ctx); err != nil {
			return err
		}
	}
	s.suggest()
	s.addForms()
	return s.readBans(ctx)
}

func (s *subjectReader) records(ctx context.Context, who subject, only sqlthrottle.RecordFilter, limit int) ([]sqlthrottle.Record, error) {
	target, _ := who.target(s.policy)
	found, err := s.latest(ctx, historyQuery(target, only, limit))
	return found.Records, err
}

// identify finds the account that the history knows by what was typed. That may be a
// name, the app's own key, or either as a page shows it, with escapes.
func (s *subjectReader) identify(ctx context.Context) error {
	typed := s.view.subject
	typed.Address = ""
	guesses := []subject{typed, {Name: unescape(typed.Name), Account: unescape(typed.Account)}}
	if typed.Account == "" {
		guesses = append(guesses, subject{Account: typed.Name})
	}
	for _, guess := range slices.Compact(guesses) {
		records, err := s.records(ctx, guess, "", pageLength)
		if err != nil {
			return err
		}
		if len(records) > 0 {
			s.view.Name = guess.Name
			s.view.Account = guess.Account
			s.chooseAccount(records)
			break
		}
	}
	return nil
}

// chooseAccount takes the app's key from a name's records. Spellings of one name
// can be different people's, so the exact spelling comes first, and the rest are suggested.
func (s *subjectReader) chooseAccount(records []sqlthrottle.Record) {
	if s.view.Account != "" {
		return
	}
	slices.SortStableFunc(records, func(a, b sqlthrottle.Record) int {
		return trueFirst(a.Username == s.view.Name, b.Username == s.view.Name)
	})
	seen := map[string]bool{"": true}
	for _, r := range records {
		if seen[r.Account] || digestPattern.MatchString(r.Account) {
			continue
		}
		seen[r.Account] = true
		if s.view.Account == "" {
			s.view.Account = r.Account
		} else {
			s.suggestInstead("the account with the key", subject{Account: r.Account})
		}
	}
	if s.view.Account == "" {
		s.view.HiddenAccount = records[0].Account
	}
}

func (s *subjectReader) readHistory(ctx context.Context) error {
	if s.view.hasAccount() {
		if err := s.identify(ctx); err != nil {
			return err
		}
	}
	recent, err := s.records(ctx, s.view.subject, "", recentRows)
	if err != nil {
		return err
	}
	s.view.Rows = newRows(recent)
	risky, err := s.records(ctx, s.view.subject, sqlthrottle.OnlyRisky, shortList)
	if err != nil {
		return err
	}
	s.view.Risky = newRows(risky)
	if !s.view.hasAccount() || s.view.HiddenAccount != "" {
		return nil
	}
	for i, r := range risky {
		s.view.Risky[i].Vouch = s.vouchForm(r)
	}

	clients, err := s.throttle.Clients(ctx, sqlthrottle.Target{Username: s.view.Name, Account: s.view.Account})
	for _, client := range clients {
		s.view.Clients = append(s.view.Clients, clientRow{client, s.revokeForm(client)})
	}
	return err
}

func (s *subjectReader) explain(ctx context.Context) error {
	x, err := s.throttle.Explain(ctx, s.target())
	if err == nil && x.Verdict == sqlthrottle.Allow && s.view.HiddenAccount != "" {
		// Nothing is ever counted against the name itself.
		x, err = s.throttle.Explain(ctx, sqlthrottle.Target{Key: s.view.HiddenAccount})
	}
	if err != nil {
		return err
	}
	s.view.Explanation = &x
	if !x.Until.IsZero() {
		s.view.Left = roughly(x.Until.Sub(s.now))
	}
	s.view.Blocks = newBlocks(x.Standings, s.policy, s.now)
	s.view.HeadlessBlocks = newBlocks(x.HeadlessBlocks, s.policy, s.now)
	for _, r := range x.Remedies {
		s.view.Remedies = append(s.view.Remedies, s.remedy(r))
	}
	for _, note := range x.Notes {
		if note.Needs != "History" && (note.Needs != "Account" || !s.view.HasHistory) { // the page has said as much
			s.view.Notes = append(s.view.Notes, note.Text+noteAdvice[note.Needs])
		}
	}

	isCounted := func(st sqlthrottle.Standing) bool { return st.Count > 0 && st.By != sqlthrottle.ByGlobal }
	s.view.IsUnknown = len(s.view.Rows) == 0 && !slices.ContainsFunc(x.Standings, isCounted)
	if s.view.Key != "" { // a key's explanation covers every action
		return nil
	}
	return s.explainActions(ctx)
}

// noteAdvice says how to settle a note here, by what the note needs.
var noteAdvice = map[string]string{
	"Account":  " If it does, search for that key.",
	"Addr":     " To check one, type it after the name in the search box.",
	"Username": " To check one, type its name before the address in the search box.",
}

// explainActions adds what blocks the subject at the app's actions, such as a sign-up.
func (s *subjectReader) explainActions(ctx context.Context) error {
	for _, action := range rules.Actions(s.policy) {
		target := s.target()
		target.Action = action
		x, err := s.throttle.Explain(ctx, target)
		if err != nil {
			return err
		}
		for _, b := range newBlocks(x.Standings, s.policy, s.now) {
			if builtInRules[b.Rule] == "" { // a ban is listed already
				s.view.Blocks = append(s.view.Blocks, b)
			}
		}
		for _, r := range x.Remedies {
			if r.Unlock != nil {
				s.view.Remedies = append(s.view.Remedies, s.remedy(r))
			}
		}
	}
	return nil
}

func (s *subjectReader) readBans(ctx context.Context) error {
	prefix, _ := s.view.prefix()
	if !prefix.IsValid() {
		return nil
	}
	bans, err := s.throttle.Bans(ctx)
	bans = slices.DeleteFunc(bans, func(b sqlthrottle.Ban) bool { return !b.Prefix.Overlaps(prefix) })
	s.view.Bans = newBanRows(s.visit, s.view.subject, bans[:min(len(bans), pageLength)])
	return err
}

// suggest offers the other readings of what was typed, if this one has found nothing.
func (s *subjectReader) suggest() {
	who := s.view.subject
	if s.view.Explanation != nil && !s.view.IsUnknown {
		return
	}
	switch {
	case !who.hasAccount():
		s.suggestInstead("the account named", subject{Name: cmp.Or(who.Key, who.Address)})
	case who.Account == "" && !s.view.HasHistory: // identify has tried that in the history
		s.suggestInstead("the account with the app's own key", subject{Account: who.Name, Address: who.Address})
	}
}

func (s *subjectReader) suggestInstead(text string, who subject) {
	s.view.Instead = append(s.view.Instead, suggestion{text, who.link(), who.heading()})
}
