package console

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/sqlthrottle/go/internal/rules"
	"github.com/sqlthrottle/go/sqlthrottle"
)

// nowView is the first page: whether an attack is on, and what has happened lately.
type nowView struct {
	reading
	Span  span
	Spans []span
	// HasTotals is false if the history could not be read.
	HasTotals bool
	Logins    int
	Chart     chart

	// Ongoing is the attack that is on, and Ended the latest that is over. Either may be nil.
	Ongoing, Ended *sqlthrottle.Attack
	// Attacks has the newest first.
	Attacks            []sqlthrottle.Attack
	AccountAttacks     []sqlthrottle.Record
	MoreAccountAttacks bool
	Risky              []row
	JudgesRisks        bool
	MoreRisky          bool

	// SourcesAreRecent says that the top sources are the last hour's failures, for want of a history.
	SourcesAreRecent bool
	Addresses, Names topList

	HasStatus   bool
	SiteWide    []block
	Blocked     []block
	MoreBlocked int
	Bans        []banRow
	MoreBans    int

	Problems []problem
}

// A problem is something that is wrong, or that the pages cannot show.
type problem struct {
	Grave         bool
	Title, Advice string
}

// mostBans is how many bans the first page lists. The search box finds any other.
const mostBans = 20

func (c *console) nowPage(v visit) page {
	view := nowView{Span: daySpan, Spans: spans}
	for _, s := range spans {
		if s.Name == v.URL.Query().Get("span") {
			view.Span = s
		}
	}
	status, statusErr := c.readStatus(v.Context())
	read, readErr := c.read(v.Context(), view.Span)
	policy := c.throttle.Policy()

	view.JudgesRisks = policy.Risk != nil
	view.At = c.now(v.Context())
	if readErr == nil {
		view.addReading(read)
	}
	if statusErr == nil {
		view.addStatus(v, status, policy)
	}
	view.addProblems(statusErr, readErr, c.throttle.Stats(), policy)
	if statusErr == nil {
		view.addPrunerProblems(status)
	}
	slices.SortStableFunc(view.Problems, func(a, b problem) int { return trueFirst(a.Grave, b.Grave) })

	title := "Now"
	if view.Ongoing != nil {
		title = "Attack"
	}
	return page{Template: "now", Tab: "now", Title: title, Data: view}
}

func trueFirst(a, b bool) int {
	switch {
	case a == b:
		return 0
	case a:
		return -1
	}
	return 1
}

func (n *nowView) addReading(r reading) {
	n.reading = r
	n.HasTotals = true
	n.Logins = logins(r.Totals)
	n.Chart = newChart(r.Summary)
	for _, attack := range slices.Backward(r.Attacks) {
		n.Attacks = append(n.Attacks, attack)
		switch {
		case attack.Ongoing:
			n.Ongoing = &attack
		case n.Ended == nil:
			n.Ended = &attack
		}
	}
	for _, notice := range r.notices.Records {
		if string(notice.Kind) == string(sqlthrottle.NoticeAccountAttack) {
			n.AccountAttacks = append(n.AccountAttacks, notice)
		}
	}
	n.MoreAccountAttacks = r.notices.Next != "" || len(n.AccountAttacks) > shortList
	n.AccountAttacks = firstFew(n.AccountAttacks)
	n.Risky = newRows(r.risky.Records)
	n.MoreRisky = r.risky.Next != ""
	n.Addresses = newTopList(r.TopAddresses)
	n.Names = newTopList(r.TopAccounts)
}

// A topList has the addresses or the names with the most unsuccessful attempts.
type topList struct {
	Rows []sqlthrottle.Source
	// OmitsSingles says that sources with one attempt were left out.
	OmitsSingles bool
}

// newTopList leaves out the sources with one attempt, unless there are no others.
// An attack has hundreds of those, and the few that fit would seem to be special.
func newTopList(sources []sqlthrottle.Source) topList {
	sources = firstFew(sources)
	repeated := slices.DeleteFunc(slices.Clone(sources), func(s sqlthrottle.Source) bool { return s.Failures+s.Refusals <= 1 })
	if len(repeated) == 0 {
		return topList{Rows: sources}
	}
	return topList{Rows: repeated, OmitsSingles: len(repeated) < len(sources)}
}

func firstFew[T any](list []T) []T { return list[:min(len(list), shortList)] }

func (n *nowView) addStatus(v visit, status sqlthrottle.Status, policy sqlthrottle.Policy) {
	n.HasStatus = true
	if n.History == 0 {
		n.SourcesAreRecent = true
		n.Addresses = newTopList(status.TopAddresses)
		n.Names = newTopList(status.TopAccounts)
	}

	// One key can fill several rules, and is listed under the worst.
	type key struct {
		by                       sqlthrottle.Direction
		username, address, block string
	}
	listed := map[key]bool{}
	for _, b := range newBlocks(status.Blocked, policy, n.At) {
		k := key{b.By, b.Username, b.Address, b.Block}
		switch {
		case !b.Stops:
		case b.By == sqlthrottle.ByGlobal:
			n.SiteWide = append(n.SiteWide, b)
		case !listed[k]:
			listed[k] = true
			n.Blocked = append(n.Blocked, b)
		}
	}
	n.MoreBlocked = max(0, len(n.Blocked)-shortList)
	n.Blocked = firstFew(n.Blocked)

	n.MoreBans = max(0, len(status.Bans)-mostBans)
	n.Bans = newBanRows(v, subject{}, status.Bans[:len(status.Bans)-n.MoreBans])
}

func (n *nowView) addProblems(statusErr, readErr error, stats sqlthrottle.Stats, policy sqlthrottle.Policy) {
	add := func(applies bool, p problem) {
		if applies {
			n.Problems = append(n.Problems, p)
		}
	}
	if statusErr != nil {
		n.Problems = append(n.Problems, readProblem(statusErr))
	}
	add(stats.Outage, problem{true, "Logins cannot reach the database.", outageWords[policy.OnOutage]})
	for _, warning := range rules.Unprotected(policy) {
		n.Problems = append(n.Problems, problem{true, "Logins are not protected.", sentence(warning)})
	}
	isUnmigrated := errors.Is(readErr, sqlthrottle.ErrNoHistory)
	if statusErr == nil || isUnmigrated {
		n.Problems = append(n.Problems, historyProblems(n.Summary, readErr)...)
	}
	add(stats.History.Problem != "" && !isUnmigrated,
		problem{true, "The history cannot be written.", "Logins go on, but are missing from these pages. The cause: " + stats.History.Problem})
	add(n.HasTotals && n.Logins == 0, problem{false, "No login was seen in " + n.Span.Words + ".",
		"If people have signed in, their logins do not pass through this throttle, or are counted under another realm."})
}

// prunerPatience is how long a row may be due before the pruner is behind.
const prunerPatience = time.Hour

func (n *nowView) addPrunerProblems(status sqlthrottle.Status) {
	pruner := status.Pruner
	switch {
	case pruner.Lag <= prunerPatience:
	case pruner.LastPass.IsZero():
		n.Problems = append(n.Problems, problem{false, "The pruner has never run.",
			"Old rows are not deleted, so the tables grow and names are kept too long. Run the command pruner, or call sqlthrottle.Prune."})
	default:
		n.Problems = append(n.Problems, problem{false, "The pruner is behind.", fmt.Sprintf("It last ran %s ago, and has %s to delete. Check that it is running.",
			roughly(status.Now.Sub(pruner.LastPass)), plural(int(pruner.Backlog), "row"))})
	}
}

// readProblem says why something could not be read.
func readProblem(err error) problem {
	if field, ok := errors.AsType[*sqlthrottle.FieldError](err); ok {
		return problem{true, "That cannot be looked up.", sentence(field.Problem)}
	}
	return problem{true, "The database could not be read.", sentence(errorText(err))}
}

// historyProblems says what the pages lack, given what the history said of itself.
func historyProblems(s sqlthrottle.Summary, err error) []problem {
	switch {
	case errors.Is(err, sqlthrottle.ErrNoHistory):
		return []problem{{false, "The history's tables are missing.",
			`There are no charts, past attempts, devices or record of who did what. Run "sqlthrottle migrate up", or the app's own migrations.`}}
	case err != nil:
		return []problem{readProblem(err)}
	}
	var problems []problem
	if s.History == 0 {
		problems = append(problems, problem{false, "History is off.",
			"Only totals are kept, so there are no past attempts, devices, risky sign-ins or record of who did what. Set Config.History, or --history for serve."})
	}
	if s.Private {
		problems = append(problems, problem{false, "Names and addresses are private.",
			"They are stored only as codes, such as #1a2b3c4d. The search box still finds a name or an address that you type."})
	}
	return problems
}
