package main

import (
	"cmp"
	"context"
	"os"
	"os/user"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/sqlthrottle/go/sqlthrottle"
)

// actorFlags say who is changing something, and why, for the history.
type actorFlags struct {
	name, reason string
}

// registerActing is register for a command that changes something.
func (o *operator) registerActing(cmd *cobra.Command) {
	o.register(cmd)
	cmd.Flags().StringVar(&o.actor.reason, "reason", "", "`text` that says why, for the history")
	cmd.Flags().StringVar(&o.actor.name, "operator", "", "`name` of who is acting, for the history (default: your user name)")
	completeWords(cmd, "reason")
	completeWords(cmd, "operator")
}

// sign returns a context under which acts are recorded as the actor's.
func (a actorFlags) sign(ctx context.Context) context.Context {
	return sqlthrottle.WithOperator(ctx, cmp.Or(a.name, systemUser()), a.reason)
}

// systemUser names the person at the keyboard. Under sudo the process is root's or the service's.
func systemUser() string {
	if name := os.Getenv("SUDO_USER"); name != "" {
		return name
	}
	if current, err := user.Current(); err == nil {
		return current.Username
	}
	return "uid " + strconv.Itoa(os.Getuid()) // as in a container with no passwd file
}
