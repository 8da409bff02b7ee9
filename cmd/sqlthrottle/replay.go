package main

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/sqlthrottle/go/cmd/sqlthrottle/internal/loginlog"
	"github.com/sqlthrottle/go/cmd/sqlthrottle/internal/replay"
	"github.com/sqlthrottle/go/internal/rules"
	"github.com/sqlthrottle/go/internal/safetext"
	"github.com/sqlthrottle/go/sqlthrottle"
)

const formatCSV = "csv"

type replayCommand struct {
	policies     replayPolicyFlags
	input        inputFlags
	format, html string
}

func newReplayCommand() *cobra.Command {
	var c replayCommand
	cmd := &cobra.Command{
		Use:   "replay FILE...",
		Short: "Show what a policy would have done to a log of past logins",
		Long: `Run a log of past logins through the real throttle, in memory and on the log's own
clock, and show whom a policy would have stopped, and which accounts to reset
because their passwords may be stolen.

FILE is CSV or a database client's table with the columns time, username, ip and
outcome (success or failure), JSON with those keys, or an sshd log. --field names
other columns, and --pattern reads other text. Files may be gzipped and in any
order; "-" reads standard input. A password column is used if there is one, and
never shown. Challenges are taken as passed.`,
		Example: `  sqlthrottle replay /var/log/auth.log* --preset classic --preset recommended --html report.html
  sqlthrottle replay logins.csv --window 1h --per-ip 8 --format csv
  sqlthrottle replay app.jsonl --only event=login --field ip=client.ip --success 200 --failure 401`,
		RunE: c.run,
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	c.policies.register(cmd)
	addFormatFlag(cmd, &c.format, formatCSV)
	flags.StringVar(&c.html, "html", "", "also write a self-contained report to this `file`")
	cobra.CheckErr(cmd.MarkFlagFilename("html", "html"))
	c.input.register(cmd)
	return cmd
}

func (c *replayCommand) run(cmd *cobra.Command, paths []string) error {
	policies, err := c.policies.load(cmd)
	if err != nil {
		return err
	}
	if err := c.checkHTMLPath(cmd, paths); err != nil {
		return err
	}
	log, err := c.input.read(cmd, paths)
	if err != nil {
		return err
	}
	defer log.Close()
	for _, note := range idleRuleNotes(policies, log.HasPasswords) {
		log.Notes = append(log.Notes, note)
		warn(cmd, note)
	}

	report, err := c.replay(cmd, log, policies)
	if err != nil || c.html == "" {
		return err
	}
	var page bytes.Buffer
	if err := report.WriteHTML(&page, inputTitle(paths)); err != nil {
		return err
	}
	if err := os.WriteFile(c.html, page.Bytes(), 0o644); err != nil { //nolint:gosec // a report is for sharing
		return err
	}
	fmt.Fprintf(cmd.ErrOrStderr(), "Wrote %s\n", safetext.Terminal(c.html))
	return nil
}

// idleRuleNotes says which rules the log cannot set off, so that nobody takes their silence for a result.
func idleRuleNotes(policies []replay.Policy, hasPasswords bool) []string {
	var notes []string
	if !hasPasswords && slices.ContainsFunc(policies, replayCountsPasswords) {
		notes = append(notes, "the log has no passwords, so rules on passwords count nothing")
	}
	for _, policy := range policies {
		if names := rules.NotReplayed(policy.Policy); len(names) > 0 {
			notes = append(notes, fmt.Sprintf("every attempt is replayed as a browser's login, so these rules of %s count nothing: %s",
				policy.Name, strings.Join(names, ", ")))
		}
	}
	return notes
}

func replayCountsPasswords(p replay.Policy) bool {
	return slices.ContainsFunc(p.Rules, func(r sqlthrottle.Rule) bool { return r.By == sqlthrottle.ByPassword })
}

// checkHTMLPath finds a mistake before a long replay rather than after it.
func (c *replayCommand) checkHTMLPath(cmd *cobra.Command, logs []string) error {
	if c.html == "" {
		return nil
	}
	if _, err := os.Stat(filepath.Dir(c.html)); err != nil {
		return fmt.Errorf("--html: %w", err)
	}
	if target, err := os.Stat(c.html); err == nil {
		if target.IsDir() {
			return usageErrorf("--html needs a file, and %s is a directory", c.html)
		}
		for _, path := range logs {
			if os.SameFile(statInput(cmd, path), target) {
				return usageErrorf("--html %s would overwrite the log", c.html)
			}
		}
	}
	return nil
}

// replay runs the policies and writes the chosen format.
func (c *replayCommand) replay(cmd *cobra.Command, log *loginlog.Log, policies []replay.Policy) (*replay.Report, error) {
	out, progressOut := cmd.OutOrStdout(), cmd.ErrOrStderr()
	var rows *replay.CSVWriter
	if c.format == formatCSV {
		rows = replay.NewCSVWriter(out, policies, log.Files...)
		if replayIsTerminal(out) {
			progressOut = io.Discard // the rows show the progress
		}
	}
	progress := newReplayProgress(progressOut, "Replaying", int64(log.Attempts), false)
	report, err := replay.Run(cmd.Context(), log, policies, func(e loginlog.Entry, decisions []sqlthrottle.Decision, risks []sqlthrottle.Risk) error {
		progress.add(1)
		if rows == nil {
			return nil
		}
		return rows.Write(e, decisions, risks)
	})
	progress.clear()

	switch {
	case cmd.Context().Err() != nil:
		return nil, errReplayInterrupted
	case err != nil:
		return nil, err
	case c.format == formatCSV:
		return report, rows.Flush()
	case c.format == formatJSON:
		return report, writeJSON(out, report)
	}
	return report, report.WriteText(out)
}
