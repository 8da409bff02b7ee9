package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/sqlthrottle/go/internal/dsn"
	"github.com/sqlthrottle/go/sqlthrottle"
)

// operatorTimeout is far longer than a login's: these commands run when the
// database is busiest, and a person would rather wait than try again.
const operatorTimeout = 30 * time.Second

// operator is what the commands that look into a running app's tables share.
type operator struct {
	databaseFlags
	format    string
	hasSecret bool
	actor     actorFlags
}

func (o *operator) register(cmd *cobra.Command) {
	o.databaseFlags.register(cmd)
	addFormatFlag(cmd, &o.format)
}

// with calls use with a throttle that has the app's own policy.
func (o *operator) with(cmd *cobra.Command, use func(*sqlthrottle.Throttle) error) error {
	return o.withOpener(cmd, func(open throttleOpener) error {
		throttle, err := open()
		if err != nil {
			return err
		}
		return errors.Join(use(throttle), throttle.Close())
	})
}

// A throttleOpener makes a throttle with the policy that the app has at that moment. The caller closes it.
type throttleOpener func() (*sqlthrottle.Throttle, error)

// withOpener keeps the database open while it calls use.
func (o *operator) withOpener(cmd *cobra.Command, use func(throttleOpener) error) error {
	if err := o.locate(cmd); err != nil {
		return err
	}
	cmd.SetContext(o.actor.sign(cmd.Context()))
	privacyKey, err := secretFromEnv(envPrivacyKey)
	if err != nil {
		return err
	}
	secret, secretErr := o.secret()
	if secretErr != nil {
		warn(cmd, "going on without the secret: "+secretErr.Error())
	}
	oldSecrets, oldErr := oldSecretsFromEnv()
	// Only known addresses need the secret, so a bad one stops no command.
	if o.hasSecret = len(secret) >= sqlthrottle.MinSecretLen && secretErr == nil && oldErr == nil; !o.hasSecret {
		secret, oldSecrets = nil, nil
	}
	db, err := o.open(cmd.Context())
	if err != nil {
		return err
	}
	defer db.Close()
	cfg := sqlthrottle.Config{
		Operator:    true,
		Realm:       o.realm,
		TablePrefix: o.tablePrefix,
		PrivacyKey:  privacyKey,
		Secret:      secret,
		OldSecrets:  oldSecrets,
		Timeout:     operatorTimeout,
		Logger:      warningLogger(cmd.ErrOrStderr()),
	}
	return use(func() (*sqlthrottle.Throttle, error) {
		throttle, err := sqlthrottle.New(cmd.Context(), db, cfg)
		if err != nil && strings.Contains(err.Error(), "PrivacyKey") {
			err = fmt.Errorf("%w (this command reads it from %s)", err, envPrivacyKey)
		}
		return throttle, err
	})
}

// adviseSecret says where the secret goes, in an error that is for want of it.
func adviseSecret(err error) error {
	if field, ok := errors.AsType[*sqlthrottle.FieldError](err); ok && field.Field == "Secret" {
		return fmt.Errorf("%w (this command reads it from %s)", err, envSecret)
	}
	return err
}

// warningLogger shows the library's warnings, such as that of a realm which no
// app has used, without the time that a log would want. The library knows no
// flags, so the advice about --realm is added here.
func warningLogger(w io.Writer) *slog.Logger {
	return slog.New(slog.NewTextHandler(w, &slog.HandlerOptions{
		Level: slog.LevelWarn,
		ReplaceAttr: func(_ []string, a slog.Attr) slog.Attr {
			if a.Key == slog.TimeKey {
				return slog.Attr{}
			}
			if a.Key == slog.MessageKey && strings.Contains(a.Value.String(), "no app has started in this realm") {
				return slog.String(a.Key, a.Value.String()+"; check --realm, which for a site of serve's is by default the site's name")
			}
			return a
		},
	}))
}

// report writes what build finds out.
func (o *operator) report(cmd *cobra.Command, build func(*sqlthrottle.Throttle) (report, error)) error {
	return o.with(cmd, func(t *sqlthrottle.Throttle) error {
		r, err := build(t)
		if err != nil {
			return err
		}
		if err := writeReport(cmd, o.format, r); err != nil {
			return err
		}
		if partial, ok := r.(partialReport); ok {
			return partial.shortfall()
		}
		return nil
	})
}

// A partialReport may be of work that was done only in part. The command then
// writes the report, and fails with the shortfall.
type partialReport interface{ shortfall() error }

// aboutTarget returns a command's body that reports on whoever the flags name.
func aboutTarget[R report](
	o *operator, who *targetFlags, build func(context.Context, *sqlthrottle.Throttle, sqlthrottle.Target) (R, error),
) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, _ []string) error {
		return o.report(cmd, func(t *sqlthrottle.Throttle) (report, error) {
			target, err := who.resolve(t.Policy())
			if err != nil {
				return nil, err
			}
			return build(cmd.Context(), t, target)
		})
	}
}

// commandLine returns a command on the same tables, ready to paste into a shell.
func (o *operator) commandLine(args ...string) string {
	if o.realm != "" {
		args = append(args, "--realm", o.realm)
	}
	if o.tablePrefix != "" {
		args = append(args, "--table-prefix", o.tablePrefix)
	}
	source := o.dsn
	if o.configFile != "" {
		args = append(args, "--config", o.configFile)
	}
	if o.dsnFromFile {
		source = ""
	}
	hasPassword := source != "" && dsn.Redact(source) != source
	if source != "" && !hasPassword {
		args = append(args, "--dsn", source)
	}
	line := "sqlthrottle"
	for _, arg := range args {
		line += " " + shellQuote(arg)
	}
	if hasPassword {
		line += ` --dsn "$` + dsn.Env + `"`
	}
	return line
}
