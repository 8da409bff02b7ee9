package replay

import (
	"bufio"
	"fmt"
	"io"
	"text/tabwriter"

	"github.com/sqlthrottle/go/internal/safetext"
)

// The summary is meant to fit a screen or two; the other outputs hold more.
const textLogins, textSources = 10, 5

// WriteText writes the summary for a terminal.
func (r *Report) WriteText(w io.Writer) error {
	out := bufio.NewWriter(w) // keeps the first error for its Flush
	t := tabwriter.NewWriter(out, 0, 0, 3, ' ', 0)
	log := r.Log
	fmt.Fprintf(t, "%s from %s to %s UTC: %s, %s.\n", Plural(log.Attempts, "attempt", "attempts"), when(log.First), when(log.Last),
		Plural(log.Failures, "failure", "failures"), Plural(log.Successes, "real login", "real logins"))
	if log.OtherLines > 0 {
		fmt.Fprintf(t, "%s of the log's %s lines are about other things.\n", count(log.OtherLines), count(log.Lines))
	}
	if log.SkippedLines > 0 {
		fmt.Fprintf(t, "Skipped %s.\n", Plural(log.SkippedLines, "unreadable line", "unreadable lines"))
	}
	if len(log.Fields) > 0 {
		fmt.Fprintf(t, "Fields: %s\n", r.Fields())
	}
	for _, note := range log.Notes {
		fmt.Fprintf(t, "Note: %s.\n", safetext.Terminal(note))
	}
	r.writeVerdicts(t)
	for _, result := range r.Policies {
		result.writeRules(t)
		writeLogins(t, "refused by "+result.Title(), result.Refusals, result.Successes.Refused)
		writeLogins(t, "challenged by "+result.Title(), result.Challenges, result.Successes.Challenged)
	}
	r.writeSuspects(t)
	for _, ranking := range r.Rankings() {
		r.writeRanking(t, ranking)
	}
	_ = t.Flush()
	return out.Flush()
}

func (r *Report) writeVerdicts(t io.Writer) {
	fmt.Fprint(t, "\n")
	for _, result := range r.Policies {
		fmt.Fprint(t, "\t", result.Title())
	}
	row := func(label string, of int, get func(*Result) int) {
		fmt.Fprint(t, "\n", label)
		for _, result := range r.Policies {
			fmt.Fprint(t, "\t", Share(get(result), of))
		}
	}
	row("Attempts refused", r.Log.Attempts, func(r *Result) int { return r.Refused })
	row("Attempts challenged", r.Log.Attempts, func(r *Result) int { return r.Challenged })
	row("Failures refused", r.Log.Failures, func(r *Result) int { return r.Failures.Refused })
	row("Failures challenged", r.Log.Failures, func(r *Result) int { return r.Failures.Challenged })
	row("Failures allowed", r.Log.Failures, func(r *Result) int { return r.Failures.Allowed })
	row("Real logins refused", r.Log.Successes, func(r *Result) int { return r.Successes.Refused })
	row("Real logins challenged", r.Log.Successes, func(r *Result) int { return r.Successes.Challenged })
	row("Real logins allowed", r.Log.Successes, func(r *Result) int { return r.Successes.Allowed })
	fmt.Fprint(t, "\n")
}

func (r *Result) writeRules(t io.Writer) {
	if len(r.Rules) == 0 {
		fmt.Fprintf(t, "\nNo rule of %s fired.\n", r.Title())
		return
	}
	fmt.Fprintf(t, "\nRules of %s that fired\n  RULE\tVERDICT\tFAILURES\tREAL LOGINS\n", r.Title())
	for _, f := range r.Rules {
		fmt.Fprintf(t, "  %s\t%s\t%s\t%s\n", safetext.Terminal(f.Rule), f.Action(), count(f.Failures), count(f.Successes))
	}
}

func writeLogins(t io.Writer, how string, logins []Stopped, total int) {
	if total == 0 {
		return
	}
	fmt.Fprintf(t, "\nReal logins %s\n  TIME\tUSERNAME\tADDRESS\tRULE\n", how)
	for _, s := range logins[:min(len(logins), textLogins)] {
		fmt.Fprintf(t, "  %s\t%s\t%s\t%s", when(s.Time), name(s.Username), s.Addr, safetext.Terminal(s.Rule))
		if s.WaitSeconds > 0 {
			fmt.Fprintf(t, " (wait %s)", wait(s.WaitSeconds))
		}
		fmt.Fprint(t, "\n")
	}
	if total > textLogins {
		fmt.Fprintf(t, "  and %s more; --format csv lists them all\n", count(total-textLogins))
	}
}

func (r *Report) writeSuspects(t io.Writer) {
	if r.RiskyLogins == 0 {
		if r.Log.Successes > 0 {
			fmt.Fprintf(t, "\n%s\n", r.NoThefts())
		}
		return
	}
	fmt.Fprintf(t, "\nAccounts to reset: %s\n  TIME\tUSERNAME\tADDRESS\tLOGINS\tRISK\n", r.TheftCounts())
	for _, s := range r.Suspects[:min(len(r.Suspects), textLogins)] {
		fmt.Fprintf(t, "  %s\t%s\t%s\t%s\t%s\n", when(s.Time), name(s.Username), s.Addr, count(s.Logins), riskList(s.Risks))
	}
	if len(r.Suspects) > textLogins {
		fmt.Fprintf(t, "  and %s more; --format csv marks every risky login\n", count(len(r.Suspects)-textLogins))
	}
	fmt.Fprint(t, "\n")
	for _, risk := range r.Reasons() {
		fmt.Fprintf(t, "  %s: %s\n", risk, explain(risk))
	}
}

func (r *Report) writeRanking(t io.Writer, ranking Ranking) {
	fmt.Fprintf(t, "\n%s\tFailures\tReal logins", ranking.Kind)
	for _, result := range r.Policies {
		fmt.Fprint(t, "\tRefused by ", safetext.Terminal(result.Name))
		if result.Challenged > 0 {
			fmt.Fprint(t, "\tChallenged")
		}
	}
	for _, s := range ranking.Sources[:min(len(ranking.Sources), textSources)] {
		fmt.Fprintf(t, "\n%s\t%s\t%s", name(s.Name), count(s.Failures), count(s.Successes))
		for i, tally := range s.Verdicts {
			if fmt.Fprint(t, "\t", count(tally.Refused)); r.Policies[i].Challenged > 0 {
				fmt.Fprint(t, "\t", count(tally.Challenged))
			}
		}
	}
	fmt.Fprint(t, "\n")
}
