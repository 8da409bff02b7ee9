package main

import (
	"context"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/sqlthrottle/go/internal/human"
	"github.com/sqlthrottle/go/internal/rules"
	"github.com/sqlthrottle/go/internal/safetext"
	"github.com/sqlthrottle/go/sqlthrottle"
)

// explainReport is the JSON of explain.
type explainReport struct {
	Target    string              `json:"target"`
	Answer    string              `json:"answer"`
	Verdict   sqlthrottle.Verdict `json:"verdict"`
	Partly    bool                `json:"partly"` // only some of the target's account+address pairs get the verdict
	Known     bool                `json:"known_address"`
	Until     *time.Time          `json:"until"`
	Standings []standing          `json:"standings"`
	// HeadlessBlocks are the refusals that a headless login meets and a browser's does not.
	HeadlessBlocks []standing `json:"headless_blocks"`
	Refusals       []refusal  `json:"refusals"`
	Notes          []string   `json:"notes"`
	Remedies       []remedy   `json:"remedies"`
}

// A refusal sums the recent attempts that one rule turned away at one address.
type refusal struct {
	Last     time.Time           `json:"last"`
	Count    int                 `json:"count"`
	Verdict  sqlthrottle.Verdict `json:"verdict"`
	Rule     string              `json:"rule"`
	Account  string              `json:"account"`
	Address  string              `json:"address"`
	Familiar bool                `json:"familiar"`
}

// A remedy lifts the blocks of some rules: by a command, or as advised.
type remedy struct {
	Rules   []string `json:"rules"`
	Command string   `json:"command"`
	Advice  string   `json:"advice"`
}

func newExplainCommand() *cobra.Command {
	var op operator
	var who targetFlags
	cmd := &cobra.Command{
		Use:   "explain",
		Short: "Say why someone cannot log in, and what would let them",
		Long: `Say what would happen to someone's next login, under which rules and until when,
and end with the command that lifts each block. It changes nothing. Give both
the name and the address if you can: either may be what is blocked. If the app
keeps a history, the name is enough: explain lists where the account was lately
turned away, and checks those addresses.`,
		Example: `  sqlthrottle explain --user alice --ip 192.0.2.7
  sqlthrottle explain --account 4711 --headless
  sqlthrottle explain --ip 192.0.2.7 --action sign-up
  sqlthrottle explain --value otp=alice`,
		Args: cobra.NoArgs,
		RunE: aboutTarget(&op, &who, op.explain),
	}
	op.register(cmd)
	who.register(cmd)
	cmd.Flags().BoolVar(&who.headless, "headless", false, "answer for a login by a route whose clients cannot solve puzzles, such as an API")
	return cmd
}

func (o *operator) explain(ctx context.Context, t *sqlthrottle.Throttle, target sqlthrottle.Target) (explainReport, error) {
	if err := checkValuesAreCounted(t.Policy(), target); err != nil {
		return explainReport{}, err
	}
	e, err := t.Explain(ctx, target)
	if err != nil {
		return explainReport{}, err
	}
	return explainReport{
		Target:         describeTarget(target),
		Answer:         e.Answer,
		Verdict:        e.Verdict,
		Partly:         e.Partly,
		Known:          e.KnownAddress,
		Until:          timeOrNull(e.Until),
		Standings:      newStandings(e.Standings),
		HeadlessBlocks: newStandings(e.HeadlessBlocks),
		Refusals:       mapSlice(e.Refusals, func(r sqlthrottle.Refusal) refusal { return refusal(r) }),
		Notes:          mapSlice(e.Notes, func(n sqlthrottle.Note) string { return noteWithFlag(n, t.Policy()) }),
		Remedies:       mapSlice(e.Remedies, o.newRemedy),
	}, nil
}

// noteWithFlag ends a note with how to give the command what it lacked.
func noteWithFlag(note sqlthrottle.Note, policy sqlthrottle.Policy) string {
	how, found := map[string]string{
		"Username": "add --user",
		"Account":  "use --account",
		"Addr":     "add --ip",
		"Action":   "add --action with " + strings.Join(rules.Actions(policy), " or "),
		"Secret":   "set the app's " + envSecret,
		"History":  howToKeepHistory,
	}[note.Needs]
	if !found {
		return note.Text
	}
	return strings.TrimSuffix(note.Text, ".") + ": " + how + "."
}

const howToKeepHistory = "run serve with --history 30d, or set Config.History"

func (o *operator) newRemedy(r sqlthrottle.Remedy) remedy {
	switch {
	case r.Unlock != nil:
		return remedy{r.Rules, o.commandLine(unlockArguments(*r.Unlock)...), r.Warning}
	case r.Unban.IsValid():
		return remedy{r.Rules, o.commandLine("unban", r.Unban.String()), r.Warning}
	}
	// The library cannot name the command that lists the sources.
	advice := strings.Replace(r.Text, "top sources", `top sources in "sqlthrottle status"`, 1)
	return remedy{r.Rules, "", strings.TrimSpace(advice + " " + r.Warning)}
}

// unlockArguments returns the command line that unlocks a target.
func unlockArguments(target sqlthrottle.Target) []string {
	args := []string{"unlock"}
	add := func(flag, value string) {
		if value != "" {
			args = append(args, flag, value)
		}
	}
	add("--user", target.Username)
	add("--account", target.Account)
	add("--key", target.Key)
	if target.Addr.IsValid() {
		add("--ip", target.Addr.String())
	}
	if target.Block.IsValid() {
		add("--block", target.Block.String())
	}
	for _, by := range slices.Sorted(maps.Keys(target.Values)) {
		add("--value", string(by)+"="+target.Values[by])
	}
	add("--action", target.Action)
	return args
}

func (r explainReport) writeText(w io.Writer) {
	now := time.Now()
	fmt.Fprintln(w, safetext.Terminal(r.Answer))
	if len(r.Standings) > 0 {
		fmt.Fprintln(w)
		writeTable(w, standingRows(r.Standings, now))
	}
	if len(r.HeadlessBlocks) > 0 {
		fmt.Fprintln(w, "\nFor headless logins only:")
		writeTable(w, standingRows(r.HeadlessBlocks, now))
	}
	if len(r.Refusals) > 0 {
		fmt.Fprintln(w, "\nTurned away in the last 7 days:")
		writeTable(w, refusalRows(r.Refusals, now))
	}
	if len(r.Notes) > 0 {
		fmt.Fprintf(w, "\n%s\n", strings.Join(mapSlice(r.Notes, safetext.Terminal), "\n"))
	}
	writeRemedies(w, r.Remedies)
}

func refusalRows(refusals []refusal, now time.Time) [][]string {
	rows := [][]string{{"LAST", "TIMES", "VERDICT", "RULE", "ADDRESS", ""}}
	for _, r := range refusals {
		var familiar string
		if r.Familiar {
			familiar = "has signed in from there"
		}
		rows = append(rows, []string{human.Ago(r.Last, now), fmt.Sprint(r.Count), string(r.Verdict), r.Rule, r.Address, familiar})
	}
	return rows
}

func writeRemedies(w io.Writer, remedies []remedy) {
	for _, r := range remedies {
		fmt.Fprintf(w, "\nTo lift %s:\n", strings.Join(r.Rules, ", "))
		for _, line := range []string{r.Advice, r.Command} {
			if line != "" {
				fmt.Fprintf(w, "  %s\n", safetext.Terminal(line))
			}
		}
	}
}
