package main

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/sqlthrottle/go/internal/human"
	"github.com/sqlthrottle/go/sqlthrottle"
)

// eraseReport is the JSON of erase.
type eraseReport struct {
	Target string `json:"target"`
	Rows   int    `json:"rows"`

	partly error // why some rows may remain
}

func (r eraseReport) shortfall() error { return r.partly }

func newEraseCommand() *cobra.Command {
	var op operator
	var who targetFlags
	cmd := &cobra.Command{
		Use:   "erase",
		Short: "Delete all that is stored about an account",
		Long: `Delete every row of an account under any spelling, its known addresses included.
Only a revocation stays, so that no old cookie comes back to life. Known addresses
are found with the app's ` + envSecret + `. If the app passes its own account
keys, give both the name and the key.`,
		Example: `  sqlthrottle erase --user alice
  sqlthrottle erase --user alice --account 4711 --value otp=alice`,
		Args: cobra.NoArgs,
		RunE: aboutTarget(&op, &who, erase),
	}
	op.registerActing(cmd)
	who.registerAccount(cmd)
	cmd.MarkFlagsOneRequired("user", "account")
	return cmd
}

func erase(ctx context.Context, t *sqlthrottle.Throttle, target sqlthrottle.Target) (eraseReport, error) {
	rows, err := t.Erase(ctx, target)
	report := eraseReport{Target: describeTarget(target), Rows: rows}
	if errors.Is(err, sqlthrottle.ErrPartlyErased) {
		report.partly = fmt.Errorf("%w (this command reads secrets from %s and %s)", err, envSecret, envOldSecrets)
		return report, nil
	}
	return report, adviseSecret(err)
}

func (r eraseReport) writeText(w io.Writer) {
	fmt.Fprintf(w, "Erased %s of %s, and revoked its devices.\n", human.Count(r.Rows, "row"), r.Target)
}
