package main

import (
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"
	"go.yaml.in/yaml/v3"

	"github.com/sqlthrottle/go/internal/human"
	"github.com/sqlthrottle/go/internal/rules"
	"github.com/sqlthrottle/go/internal/safetext"
	"github.com/sqlthrottle/go/sqlthrottle"
	"github.com/sqlthrottle/go/sqlthrottle/policyfile"
)

func newPolicyCommand() *cobra.Command {
	return commandGroup("policy", "Check a policy file, or print a policy in full",
		newPolicyCheckCommand(), newPolicyPrintCommand())
}

// registerWithArgument also takes the file as the command's one argument.
func (f *policyFlags) registerWithArgument(cmd *cobra.Command) {
	f.register(cmd, "")
	cmd.Args = func(_ *cobra.Command, args []string) error {
		if len(args) > 1 || len(args) == 1 && f.name() != "" {
			return errors.New("give one policy: a file or --preset")
		}
		if len(args) == 1 {
			f.file = args[0]
		}
		return nil
	}
	cmd.ValidArgsFunction = cobra.FixedCompletions([]string{"yaml", "yml"}, cobra.ShellCompDirectiveFilterFileExt)
}

// checkReport is the JSON of policy check.
type checkReport struct {
	Policy  string        `json:"policy"`
	Valid   bool          `json:"valid"`
	Line    int           `json:"line"`
	Problem string        `json:"problem"`
	Rules   []ruleSummary `json:"rules"`
	// HeadlessRules are what a headless login meets in place of the policy's challenges.
	HeadlessRules []ruleSummary `json:"headless_rules"`
	Notes         []string      `json:"notes"`
	Warnings      []string      `json:"warnings"`
}

type ruleSummary struct {
	Name    string                `json:"name"`
	By      sqlthrottle.Direction `json:"by"`
	Summary string                `json:"summary"`
}

func newPolicyCheckCommand() *cobra.Command {
	var source policyFlags
	var format string
	cmd := &cobra.Command{
		Use:   "check FILE",
		Short: "Check a policy file, and say what it does",
		Long: `Check a policy file and list its rules in words. It needs no database and no
secret. The exit status is 1 if the file has a mistake; warnings do not change it.`,
		Example: `  sqlthrottle policy check policy.yaml
  sqlthrottle policy check --preset recommended`,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if source.name() == "" {
				return usageErrorf("name the policy file to check")
			}
			r := checkReport{Policy: source.name(), Rules: []ruleSummary{}, HeadlessRules: []ruleSummary{}, Notes: []string{}, Warnings: []string{}}
			policy, err := source.load()
			if err == nil {
				err = r.describe(policy)
			}
			if err != nil {
				r.setProblem(err)
			}
			return errors.Join(err, writeReport(cmd, format, r))
		},
	}
	source.registerWithArgument(cmd)
	addFormatFlag(cmd, &format)
	return cmd
}

func (r *checkReport) setProblem(err error) {
	r.Problem = err.Error()
	if mistake, ok := errors.AsType[*policyfile.Error](err); ok {
		r.Line = mistake.Line
		r.Problem = mistake.Problem
	}
}

// describe fills in the report of a valid policy, or returns the policy's mistake.
func (r *checkReport) describe(policy sqlthrottle.Policy) error {
	policy, err := policy.Resolve()
	if err != nil {
		return err
	}
	headless, err := rules.InPlaceOfChallenges(policy)
	if err != nil {
		return err
	}
	r.Valid = true
	for _, rule := range policy.Rules {
		r.Rules = append(r.Rules, ruleSummary{rule.Name, rule.By, rules.Scope(rule) + rules.Describe(policy, rule, human.Duration)})
	}
	for _, rule := range headless {
		r.HeadlessRules = append(r.HeadlessRules, ruleSummary{rule.Name, rule.By, rules.Describe(policy, rule, human.Duration)})
	}
	if rules.GivesRoom(policy) {
		r.Notes = append(r.Notes, rules.RoomNote)
	}
	r.Warnings = append(r.Warnings, rules.Warnings(policy)...)
	return nil
}

func (r checkReport) writeText(w io.Writer) {
	if !r.Valid {
		return // the error says it all
	}
	fmt.Fprintf(w, "%s is valid, with %s:\n", safetext.Terminal(r.Policy), human.Count(len(r.Rules), "rule"))
	writeRuleSummaries(w, r.Rules)
	if len(r.HeadlessRules) > 0 {
		fmt.Fprintln(w, "A headless login cannot answer a challenge, and meets these limits instead:")
		writeRuleSummaries(w, r.HeadlessRules)
	}
	for _, note := range r.Notes {
		fmt.Fprintln(w, note)
	}
	for _, warning := range r.Warnings {
		fmt.Fprintf(w, "Warning: %s.\n", warning)
	}
}

func writeRuleSummaries(w io.Writer, summaries []ruleSummary) {
	rows := [][]string{{"RULE", "BY", "WHAT IT DOES"}}
	for _, rule := range summaries {
		rows = append(rows, []string{rule.Name, string(rule.By), rule.Summary})
	}
	writeTable(w, rows)
}

func newPolicyPrintCommand() *cobra.Command {
	var source policyFlags
	var op operator
	cmd := &cobra.Command{
		Use:   "print [FILE]",
		Short: "Print a file, a preset or the running policy, with every default",
		Long: `Print a policy with every default written out. With no file and no preset, it is
the policy that the app is running, read from the database. Either format can be
saved and used as a policy file.`,
		Example: `  sqlthrottle policy print --preset recommended > policy.yaml
  diff <(sqlthrottle policy print policy.yaml) <(sqlthrottle policy print)`,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if source.name() != "" {
				policy, err := source.load()
				if err != nil {
					return err
				}
				return printPolicy(cmd, op.format, policy)
			}
			if op.source() == "" && op.configFile == "" {
				return usageErrorf("name a policy file, a --preset, or the --dsn of a running app")
			}
			return op.with(cmd, func(t *sqlthrottle.Throttle) error { return printPolicy(cmd, op.format, t.Policy()) })
		},
	}
	op.databaseFlags.register(cmd)
	addFormatFlag(cmd, &op.format, "yaml")
	source.registerWithArgument(cmd)
	return cmd
}

func printPolicy(cmd *cobra.Command, format string, policy sqlthrottle.Policy) error {
	text, err := policyfile.Marshal(policy)
	if err != nil {
		return err
	}
	if format != formatJSON {
		_, err = cmd.OutOrStdout().Write(text)
		return err
	}
	var tree map[string]any
	if err := yaml.Unmarshal(text, &tree); err != nil {
		return err
	}
	return writeJSON(cmd.OutOrStdout(), tree)
}
