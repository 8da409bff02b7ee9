package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/sqlthrottle/go/internal/human"
	"github.com/sqlthrottle/go/internal/safetext"
	"github.com/sqlthrottle/go/sqlthrottle"
)

// devicesReport is the JSON of devices.
type devicesReport struct {
	Target  string         `json:"target"`
	Clients []listedClient `json:"clients"`
	Notes   []string       `json:"notes"`
}

type listedClient struct {
	Kind      sqlthrottle.Trust `json:"kind"`
	ID        string            `json:"id"`
	Address   string            `json:"address"`
	FirstSeen time.Time         `json:"first_seen"`
	LastSeen  time.Time         `json:"last_seen"`
	Trusted   bool              `json:"trusted"`
}

func newDevicesCommand() *cobra.Command {
	var op operator
	var who targetFlags
	cmd := &cobra.Command{
		Use:   "devices",
		Short: "List the devices and addresses from which an account has signed in",
		Long: `List the devices and addresses from which an account has signed in, when each was
last seen, and whether it is trusted. The list comes from the app's history.`,
		Example: `  sqlthrottle devices --user alice`,
		Args:    cobra.NoArgs,
		RunE:    aboutTarget(&op, &who, devices),
	}
	op.register(cmd)
	who.registerOneAccount(cmd)
	return cmd
}

func devices(ctx context.Context, t *sqlthrottle.Throttle, target sqlthrottle.Target) (devicesReport, error) {
	target, err := withAccountKey(ctx, t, target)
	if err != nil {
		return devicesReport{}, err
	}
	clients, err := t.Clients(ctx, target)
	if err != nil {
		return devicesReport{}, adviseMigration(err)
	}
	r := devicesReport{
		Target:  nameAndAccount(target.Username, target.Account),
		Clients: mapSlice(clients, func(c sqlthrottle.Client) listedClient { return listedClient(c) }),
		Notes:   []string{},
	}
	summary, err := t.Summary(ctx, time.Now().Add(-time.Minute), time.Time{}, 0)
	if summary.History == 0 {
		r.Notes = append(r.Notes, "The app keeps no history, so sign-ins are not recorded: "+howToKeepHistory+".")
	} else {
		r.Notes = append(r.Notes, "The history goes back at most "+human.Duration(summary.History)+". A device that has not signed in since may still be trusted.")
	}
	return r, err
}

func (r devicesReport) writeText(w io.Writer) {
	now := time.Now()
	rows := [][]string{{"KIND", "ID", "STATE", "LAST SEEN", "FROM", "FIRST SEEN"}}
	for _, c := range r.Clients {
		state := "not trusted"
		if c.Trusted {
			state = "trusted"
		}
		rows = append(rows, []string{string(c.Kind), c.ID, state, human.Ago(c.LastSeen, now), c.Address, formatTime(c.FirstSeen)})
	}
	if len(r.Clients) == 0 {
		fmt.Fprintf(w, "The history has no sign-in of %s.\n", r.Target)
	} else {
		fmt.Fprintf(w, "Devices and addresses of %s\n", r.Target)
		writeTable(w, rows)
	}
	fmt.Fprintf(w, "\n%s\n", strings.Join(r.Notes, "\n"))
}

// withAccountKey gives a name the app's own key for it, if the history shows
// that the app passes one. Trust follows that key, so an act on the name alone
// would seem to work and change nothing.
func withAccountKey(ctx context.Context, t *sqlthrottle.Throttle, target sqlthrottle.Target) (sqlthrottle.Target, error) {
	if target.Account != "" {
		return target, nil
	}
	if target.Username == "" {
		return target, usageErrorf("name the account with --user or --account")
	}
	signIns, _, err := latestRecords(ctx, t, sqlthrottle.HistoryQuery{Username: target.Username}, sqlthrottle.OnlySignIns, historyTextRows)
	if errors.Is(err, sqlthrottle.ErrNoHistory) {
		return target, nil
	}
	if err != nil {
		return target, err
	}
	keys := slices.Compact(slices.Sorted(slices.Values(mapSlice(signIns, func(r record) string { return r.Account }))))
	if len(keys) == 0 || keys[0] == "" {
		return target, nil
	}
	if len(keys) == 1 {
		// The history may have the key as a digest, escaped or cut short, and then the text finds nothing.
		found, _, err := latestRecords(ctx, t, sqlthrottle.HistoryQuery{Account: keys[0]}, sqlthrottle.OnlySignIns, 1)
		if err != nil || len(found) > 0 {
			target.Account = keys[0]
			return target, err
		}
	}
	return target, usageErrorf("%s signs in under the app's own account keys (%s): name one with --account",
		quoteName(target.Username), strings.Join(mapSlice(keys, quoteName), ", "))
}

// revokeReport is the JSON of revoke.
type revokeReport struct {
	Target string `json:"target"`
	// Client is "" if all were revoked.
	Client string `json:"client"`
}

func newRevokeCommand() *cobra.Command {
	var op operator
	var who targetFlags
	var client string
	revoke := func(ctx context.Context, t *sqlthrottle.Throttle, target sqlthrottle.Target) (revokeReport, error) {
		target, err := withAccountKey(ctx, t, target)
		r := revokeReport{Target: nameAndAccount(target.Username, target.Account), Client: client}
		switch {
		case err != nil:
			return r, err
		case client == "":
			return r, t.RevokeDevices(ctx, target)
		}
		return r, adviseSecret(adviseMigration(t.RevokeClient(ctx, target, client)))
	}
	cmd := &cobra.Command{
		Use:   "revoke",
		Short: "Stop trusting an account's devices and addresses",
		Long: `Stop trusting all of an account's devices and addresses, or with --client just one.
They become strangers until they next sign in. This ends no session and changes no
password: if the password was stolen, do both in the app first.`,
		Example: `  sqlthrottle revoke --user alice --reason "password stolen"
  sqlthrottle revoke --user alice --client 198.51.100.23`,
		Args: cobra.NoArgs,
		PreRunE: func(cmd *cobra.Command, _ []string) error {
			if cmd.Flags().Changed("client") && client == "" {
				return usageErrorf("--client is empty: leave it out to revoke all")
			}
			return nil
		},
		RunE: aboutTarget(&op, &who, revoke),
	}
	op.registerActing(cmd)
	who.registerOneAccount(cmd)
	cmd.Flags().StringVar(&client, "client", "", "revoke only the device or address with this `id`, as \"sqlthrottle devices\" lists it")
	completeWords(cmd, "client")
	return cmd
}

func (r revokeReport) writeText(w io.Writer) {
	what := "every device and address"
	if r.Client != "" {
		what = safetext.Terminal(r.Client)
	}
	fmt.Fprintf(w, "Revoked %s of %s.\nThe app's sessions and the password are as they were.\n", what, r.Target)
}

// vouchReport is the JSON of vouch.
type vouchReport struct {
	Target string `json:"target"`
}

func newVouchCommand() *cobra.Command {
	var op operator
	var who targetFlags
	cmd := &cobra.Command{
		Use:   "vouch",
		Short: "Say that a risky sign-in was the owner's",
		Long: `Say that an account's risky sign-in from an address was the owner's, so that she
is trusted there. Ask her first: "sqlthrottle history --only risky" lists the sign-ins.`,
		Example: `  sqlthrottle vouch --user alice --ip 192.0.2.7 --reason "she rang the desk"`,
		Args:    cobra.NoArgs,
		RunE:    aboutTarget(&op, &who, vouch),
	}
	op.registerActing(cmd)
	who.registerOneAccount(cmd)
	who.registerAddress(cmd)
	cobra.CheckErr(cmd.MarkFlagRequired("ip"))
	return cmd
}

func vouch(ctx context.Context, t *sqlthrottle.Throttle, target sqlthrottle.Target) (vouchReport, error) {
	target, err := withAccountKey(ctx, t, target)
	if err != nil {
		return vouchReport{}, err
	}
	r := vouchReport{Target: nameAndAccount(target.Username, target.Account) + " from " + target.Addr.String()}
	return r, adviseSecret(adviseMigration(t.Vouch(ctx, target)))
}

func (r vouchReport) writeText(w io.Writer) { fmt.Fprintf(w, "Vouched for %s.\n", r.Target) }
