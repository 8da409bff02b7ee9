package main

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/spf13/cobra"

	"github.com/sqlthrottle/go/internal/dsn"
	"github.com/sqlthrottle/go/sqlthrottle"
	"github.com/sqlthrottle/go/sqlthrottle/policyfile"
)

// databaseFlags say which database, tables and realm a command works on.
type databaseFlags struct {
	dsn, tablePrefix, realm string
}

// register adds --dsn, --table-prefix and --realm.
func (f *databaseFlags) register(cmd *cobra.Command) {
	f.registerTables(cmd)
	cmd.Flags().StringVar(&f.realm, "realm", "", "`name` of the app or tenant, where several share the tables")
	completeWords(cmd, "realm")
}

// registerTables leaves out --realm, for commands that concern every realm.
func (f *databaseFlags) registerTables(cmd *cobra.Command) {
	// The variable is not the flag's default, because --help prints defaults.
	cmd.Flags().StringVar(&f.dsn, "dsn", "", "`database`: postgres://..., mysql://... or sqlite:PATH (default $"+dsn.Env+")")
	cmd.Flags().StringVar(&f.tablePrefix, "table-prefix", "", "`prefix` of the throttle's table names")
	completeWords(cmd, "table-prefix")
}

// source returns the DSN from the flag or the environment, or "".
func (f *databaseFlags) source() string {
	return cmp.Or(f.dsn, os.Getenv(dsn.Env))
}

// open connects to a database that must exist already.
func (f *databaseFlags) open(ctx context.Context) (*sql.DB, error) {
	if path, ok := dsn.SQLitePath(f.source()); ok {
		if _, err := os.Stat(path); errors.Is(err, fs.ErrNotExist) {
			return nil, fmt.Errorf("there is no SQLite database at %s: check the path, or create it with \"sqlthrottle migrate up\"", path)
		}
	}
	return f.openOrCreate(ctx)
}

// openOrCreate is open, but makes a SQLite file that is missing.
func (f *databaseFlags) openOrCreate(ctx context.Context) (*sql.DB, error) {
	if f.source() == "" {
		return nil, usageErrorf("no database: pass --dsn or set %s", dsn.Env)
	}
	return dsn.Open(ctx, f.source())
}

// config returns a Config with the realm, the table prefix and the
// environment's secrets. The policy is the caller's to add.
func (f *databaseFlags) config() (sqlthrottle.Config, error) {
	secret, secretErr := secretFromEnv(envSecret)
	old, oldErr := oldSecretsFromEnv()
	privacyKey, privacyErr := secretFromEnv(envPrivacyKey)
	return sqlthrottle.Config{
		Realm:       f.realm,
		TablePrefix: f.tablePrefix,
		Secret:      secret,
		OldSecrets:  old,
		PrivacyKey:  privacyKey,
	}, errors.Join(secretErr, oldErr, privacyErr)
}

// policyFlags choose one policy: a file or a preset.
type policyFlags struct {
	file, preset string
}

// register adds --policy and --preset. defaultPreset may be "".
func (f *policyFlags) register(cmd *cobra.Command, defaultPreset string) {
	f.preset = defaultPreset
	cmd.Flags().StringVar(&f.file, "policy", "", "YAML policy `file`")
	cobra.CheckErr(cmd.MarkFlagFilename("policy", "yaml", "yml"))
	addChoiceFlag(cmd, &f.preset, "preset", "`name` of a built-in policy", sqlthrottle.PresetNames()...)
	cmd.MarkFlagsMutuallyExclusive("policy", "preset")
}

// name returns the file's path or the preset's name, or "" if there is neither.
func (f *policyFlags) name() string {
	return cmp.Or(f.file, f.preset)
}

// load reads the policy afresh. With neither flag it returns the zero Policy.
func (f *policyFlags) load() (sqlthrottle.Policy, error) {
	switch {
	case f.file != "":
		return policyfile.Load(f.file)
	case f.preset != "":
		return sqlthrottle.Preset(f.preset)
	}
	return sqlthrottle.Policy{}, nil
}
