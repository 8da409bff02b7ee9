package main

import (
	"context"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/sqlthrottle/go/internal/human"
	"github.com/sqlthrottle/go/sqlthrottle"
)

// unlockReport is the JSON of unlock.
type unlockReport struct {
	Target       string     `json:"target"`
	WasLocked    bool       `json:"was_locked"`
	Forgiven     int        `json:"forgiven"`
	Lifted       []standing `json:"lifted"`
	StillBlocked []standing `json:"still_blocked"`
	Remedies     []remedy   `json:"remedies"`
}

func newUnlockCommand() *cobra.Command {
	var op operator
	var who targetFlags
	cmd := &cobra.Command{
		Use:   "unlock",
		Short: "Forgive the failures of an account, an address or a block",
		Long: `Forgive the failures of an account, an address or a block. Every replica honours
it within a second. Only what you name is lifted: unlocking an account leaves
each address its count, and a block includes its addresses. Unlocking what is
not locked is no error. Bans are lifted by unban, and the counts of an action
only with --action.`,
		Example: `  sqlthrottle unlock --user alice
  sqlthrottle unlock --user alice --ip 192.0.2.7
  sqlthrottle unlock --block 192.0.2.0/24
  sqlthrottle unlock --key '#1f2e3d4c5b6a7988'
  sqlthrottle unlock --ip 192.0.2.7 --action sign-up`,
		Args: cobra.NoArgs,
		RunE: aboutTarget(&op, &who, op.unlock),
	}
	op.registerActing(cmd)
	who.register(cmd)
	return cmd
}

// unlock looks before and after, to report what changed and not what should have.
func (o *operator) unlock(ctx context.Context, t *sqlthrottle.Throttle, target sqlthrottle.Target) (unlockReport, error) {
	r := unlockReport{Target: describeTarget(target)}
	before, err := o.explain(ctx, t, target)
	if err != nil {
		return r, err
	}
	// A headless login meets every rule on a value that a browser's does, and perhaps more.
	everyRoute := target
	everyRoute.Headless = true
	if r.Forgiven, err = t.Unlock(ctx, everyRoute); err != nil {
		return r, err
	}
	after, err := o.explain(ctx, t, target)
	if err != nil {
		return r, err
	}
	r.StillBlocked = after.blocks()
	r.Remedies = after.Remedies
	r.Lifted = slices.DeleteFunc(before.blocks(), func(b standing) bool {
		return slices.ContainsFunc(r.StillBlocked, func(s standing) bool { return s.Rule == b.Rule })
	})
	r.WasLocked = len(r.Lifted) > 0
	return r, nil
}

// blocks returns the standings that are full and enforced, for any kind of login.
func (r explainReport) blocks() []standing {
	all := append(slices.Clone(r.Standings), r.HeadlessBlocks...)
	return slices.DeleteFunc(all, func(s standing) bool { return s.Verdict == sqlthrottle.Allow || s.ReportOnly })
}

func (r unlockReport) writeText(w io.Writer) {
	switch rules := mapSlice(r.Lifted, func(s standing) string { return s.Rule }); {
	case r.WasLocked:
		fmt.Fprintf(w, "Unlocked %s, lifting %s.\n", r.Target, strings.Join(slices.Compact(rules), ", "))
	case len(r.StillBlocked) > 0:
		fmt.Fprintf(w, "%s was not locked by any count of its own.\n", r.Target)
	default:
		fmt.Fprintf(w, "%s was not locked.\n", r.Target)
	}
	if r.Forgiven > 0 {
		fmt.Fprintf(w, "Forgave %s.\n", human.Count(r.Forgiven, "failure"))
	}
	if len(r.StillBlocked) > 0 {
		fmt.Fprintln(w, "\nStill blocked:")
		writeTable(w, standingRows(r.StillBlocked, time.Now()))
		writeRemedies(w, r.Remedies)
	}
}
