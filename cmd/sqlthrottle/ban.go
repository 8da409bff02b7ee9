package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/sqlthrottle/go/internal/human"
	"github.com/sqlthrottle/go/internal/rules"
	"github.com/sqlthrottle/go/internal/safetext"
	"github.com/sqlthrottle/go/ipblock"
	"github.com/sqlthrottle/go/sqlthrottle"
)

// longestBan is the most that Throttle.Ban takes.
const longestBan = 3650 * 24 * time.Hour

// banReport is the JSON of ban.
type banReport struct {
	banEntry
	Warnings []string `json:"warnings"`

	length time.Duration
}

// prefixArgument has a command take one address or prefix, and keep it in *p.
func prefixArgument(cmd *cobra.Command, p *netip.Prefix) {
	cmd.Args = func(_ *cobra.Command, args []string) (err error) {
		if len(args) != 1 {
			return errors.New("give one address or prefix, such as 198.51.100.0/24")
		}
		*p, err = ipblock.ParsePrefix(args[0])
		return err
	}
}

func newBanCommand() *cobra.Command {
	var (
		op     operator
		prefix netip.Prefix
		length = 24 * time.Hour
		force  bool
	)
	cmd := &cobra.Command{
		Use:   "ban PREFIX",
		Short: "Refuse every login from an address or a prefix, for a time",
		Long: `Refuse every login from an address or a prefix, for a time. Every replica honours
it within a second, even for trusted devices and the allow list. Banning the same
prefix again replaces its expiry and reason. A ban without end belongs in the
policy's deny list.`,
		Example: `  sqlthrottle ban 198.51.100.7
  sqlthrottle ban 198.51.100.0/24 --for 7d --reason "credential stuffing"`,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if length <= 0 {
				return usageErrorf("--for must be more than zero")
			}
			if length < time.Millisecond || length > longestBan {
				return usageErrorf("--for must be from 1ms to %s (10 years), not %s; a ban without end belongs in the policy's deny list",
					human.Duration(longestBan), human.Duration(length))
			}
			if !force && rules.IsTooWideToBan(prefix) {
				return usageErrorf("%s is a large part of the internet: add --force if you mean it", prefix)
			}
			return op.report(cmd, func(t *sqlthrottle.Throttle) (report, error) {
				reason := op.actor.reason
				entry := banEntry{prefix.String(), time.Now().Add(length).UTC().Truncate(time.Second), reason}
				return banReport{entry, banWarnings(t.Policy(), prefix), length}, t.Ban(cmd.Context(), prefix, length, reason)
			})
		},
	}
	prefixArgument(cmd, &prefix)
	op.registerActing(cmd)
	cmd.Flags().Var((*durationValue)(&length), "for", "how long the ban lasts, such as 30m, 12h or 7d")
	cmd.Flag("reason").Usage = "`text` for whoever sees the ban in status or history"
	cmd.Flags().BoolVar(&force, "force", false, fmt.Sprintf("allow a prefix wider than /%d, or /%d in IPv6", rules.WidestBanV4, rules.WidestBanV6))
	completeWords(cmd, "for", "1h", "12h", "1d", "7d", "30d")
	return cmd
}

func banWarnings(policy sqlthrottle.Policy, prefix netip.Prefix) []string {
	warnings := []string{}
	if policy.ReportOnly {
		warnings = append(warnings, "the policy is report-only, so the ban is reported and not enforced")
	}
	if i := slices.IndexFunc(policy.Allow, prefix.Overlaps); i >= 0 {
		warnings = append(warnings, fmt.Sprintf("the ban overrides the allow list's %s", policy.Allow[i]))
	}
	return warnings
}

func (r banReport) writeText(w io.Writer) {
	fmt.Fprintf(w, "Banned %s for %s, until %s.\n", r.Prefix, human.Duration(r.length), formatTime(r.Until))
	for _, warning := range r.Warnings {
		fmt.Fprintf(w, "Warning: %s.\n", warning)
	}
}

// unbanReport is the JSON of unban.
type unbanReport struct {
	Prefix      string     `json:"prefix"`
	WasBanned   bool       `json:"was_banned"`
	Overlapping []banEntry `json:"overlapping"`
}

func newUnbanCommand() *cobra.Command {
	var op operator
	var prefix netip.Prefix
	cmd := &cobra.Command{
		Use:   "unban PREFIX",
		Short: "End a ban early",
		Long: `End the ban on exactly this address or prefix, and list any others that overlap
it. Unbanning what is not banned is no error.`,
		Example: `  sqlthrottle unban 198.51.100.0/24`,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return op.report(cmd, func(t *sqlthrottle.Throttle) (report, error) { return unban(cmd.Context(), t, prefix) })
		},
	}
	prefixArgument(cmd, &prefix)
	op.registerActing(cmd)
	return cmd
}

func unban(ctx context.Context, t *sqlthrottle.Throttle, prefix netip.Prefix) (unbanReport, error) {
	ended, err := t.Unban(ctx, prefix)
	if err != nil {
		return unbanReport{}, err
	}
	others, err := bansOverlapping(ctx, t, prefix)
	if err != nil {
		return unbanReport{}, fmt.Errorf("%s is not banned now, but the other bans could not be listed: %w", prefix, err)
	}
	return unbanReport{prefix.String(), ended, mapSlice(others, newBanEntry)}, nil
}

func bansOverlapping(ctx context.Context, t *sqlthrottle.Throttle, prefix netip.Prefix) ([]sqlthrottle.Ban, error) {
	bans, err := t.Bans(ctx)
	return slices.DeleteFunc(bans, func(b sqlthrottle.Ban) bool { return !b.Prefix.Overlaps(prefix) }), err
}

func newBanEntry(b sqlthrottle.Ban) banEntry { return banEntry{b.Prefix.String(), b.Until, b.Reason} }

func (r unbanReport) writeText(w io.Writer) {
	if r.WasBanned {
		fmt.Fprintf(w, "Unbanned %s.\n", r.Prefix)
	} else {
		fmt.Fprintf(w, "There was no ban on %s.\n", r.Prefix)
	}
	for _, b := range r.Overlapping {
		fmt.Fprintf(w, "%s overlaps it, and is still banned until %s", b.Prefix, formatTime(b.Until))
		if b.Reason != "" {
			fmt.Fprintf(w, ": %s", safetext.Terminal(b.Reason))
		}
		fmt.Fprintln(w, ".")
	}
}
