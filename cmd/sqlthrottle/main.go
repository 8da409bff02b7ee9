// Command sqlthrottle is the operator's tool. It migrates the schema, shows and
// lifts blocks, checks policies against past logins, and runs the throttle as a
// service for apps in any language. Run "sqlthrottle help" for the commands.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"runtime/debug"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/sqlthrottle/go/internal/dsn"
	"github.com/sqlthrottle/go/internal/safetext"
)

// version is set by release builds, with -ldflags "-X main.version=...".
var version string

// Exit statuses.
const (
	exitOK      = 0
	exitFailure = 1
	exitUsage   = 2
)

func main() {
	cobra.EnableCommandSorting = false // help lists them in the order of use
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal ends the process at once
	os.Exit(run(ctx, os.Args[1:], os.Stdin, os.Stdout, os.Stderr))
}

// run executes one command line, without the program's name, and returns its
// exit status.
func run(ctx context.Context, args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	root := newRootCommand()
	root.SetArgs(append([]string{}, args...)) // given nil, cobra would read os.Args
	root.SetIn(stdin)
	root.SetOut(stdout)
	root.SetErr(stderr)

	// Whatever fails before a command starts is a mistake in the command line.
	started := false
	root.PersistentPreRunE = func(cmd *cobra.Command, _ []string) error {
		noteFlags(cmd, args)
		err := errors.Join(cmd.ValidateRequiredFlags(), cmd.ValidateFlagGroups())
		started = err == nil
		return err
	}

	cmd, err := root.ExecuteContextC(ctx)
	if err == nil {
		return exitOK
	}
	usage := !started || errors.As(err, new(usageError))
	printError(stderr, hidePasswords(err.Error(), args, usage))
	if !usage {
		return exitFailure
	}
	fmt.Fprintf(stderr, "Run '%s --help' for usage.\n", cmd.CommandPath())
	return exitUsage
}

// hidePasswords keeps a DSN that was typed in the wrong place out of the message.
func hidePasswords(message string, args []string, usage bool) string {
	for i, arg := range args {
		inPlace := strings.HasPrefix(arg, "--dsn=") || i > 0 && args[i-1] == "--dsn"
		pattern := strings.Contains(arg, "(?P<") || strings.Contains(arg, "(?<") // which may well have "password=" in it
		// A parser may quote only a part of it, which no search would find.
		if usage && !inPlace && !pattern && strings.ContainsAny(arg, "/@ ") && dsn.RedactArguments(arg, args[i:i+1]) != arg {
			return fmt.Sprintf("argument %d looks like a DSN, which goes after --dsn or in %s", i+1, dsn.Env)
		}
	}
	return dsn.RedactArguments(message, args)
}

func newRootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "sqlthrottle",
		Short: "Protect logins with the SQL database that you already have",
		Long: `sqlthrottle protects logins with the SQL database that you already have.

Commands take the database from --dsn or ` + dsn.Env + `. If the app has a privacy
key, set ` + envPrivacyKey + ` to the same one.`,
		Example: `  sqlthrottle migrate up --dsn sqlite:throttle.db
  sqlthrottle status
  sqlthrottle explain --user alice --ip 192.0.2.7`,
		Version:       buildVersion(),
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.SetVersionTemplate("sqlthrottle {{.Version}}\n")
	add := func(title string, commands ...*cobra.Command) {
		root.AddGroup(&cobra.Group{ID: title, Title: title})
		for _, cmd := range commands {
			cmd.GroupID = title
			root.AddCommand(cmd)
		}
	}
	add("On call:",
		newStatusCommand(),
		newHistoryCommand(),
		newExplainCommand(),
		newUnlockCommand(),
		newBanCommand(),
		newUnbanCommand(),
		newDevicesCommand(),
		newRevokeCommand(),
		newVouchCommand(),
		newEraseCommand(),
	)
	add("Setting up and running:",
		newMigrateCommand(),
		newPolicyCommand(),
		newReplayCommand(),
		newTuneCommand(),
		newLearnCommand(),
		newServeCommand(),
		newConsoleCommand(),
	)
	return root
}

// commandGroup returns a command that only holds others. Left to itself, cobra
// would answer "migrate upp" with help and success, and a deployment would go on.
func commandGroup(name, short string, commands ...*cobra.Command) *cobra.Command {
	group := &cobra.Command{
		Use:                   name + " COMMAND",
		Short:                 short,
		DisableFlagsInUseLine: true,
		FParseErrWhitelist:    cobra.FParseErrWhitelist{UnknownFlags: true},
		RunE: func(cmd *cobra.Command, args []string) error {
			names := strings.Join(mapSlice(commands, (*cobra.Command).Name), ", ")
			if len(args) > 0 {
				return usageErrorf("unknown command %q: %s takes one of %s", args[0], cmd.Name(), names)
			}
			return usageErrorf("%s takes one of %s", cmd.Name(), names)
		},
	}
	for _, cmd := range commands {
		group.Example = strings.TrimPrefix(group.Example+"\n"+cmd.Example, "\n")
		group.AddCommand(cmd)
	}
	return group
}

// buildVersion falls back on the module version that "go install" records.
func buildVersion() string {
	if version != "" {
		return version
	}
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" {
		return info.Main.Version
	}
	return "(devel)"
}

// usageError is a mistake in the command line that a command finds by itself.
type usageError struct{ error }

func usageErrorf(format string, args ...any) error {
	return usageError{fmt.Errorf(format, args...)}
}

// printError escapes the message, which may quote a file or a database.
func printError(w io.Writer, message string) {
	message = "sqlthrottle: " + strings.TrimPrefix(message, "sqlthrottle: ")
	for line := range strings.Lines(message) {
		line = strings.ReplaceAll(strings.TrimSuffix(line, "\n"), "\t", "  ")
		fmt.Fprintln(w, safetext.Terminal(line))
	}
}
