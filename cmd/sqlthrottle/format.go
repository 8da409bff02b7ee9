package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"
	"unicode/utf16"

	"github.com/spf13/cobra"

	"github.com/sqlthrottle/go/internal/human"
	"github.com/sqlthrottle/go/internal/safetext"
)

const (
	formatText = "text"
	formatJSON = "json"
)

// addChoiceFlag adds a flag that takes one of a few words, and completes them.
// The value that *target holds is the default.
func addChoiceFlag(cmd *cobra.Command, target *string, name, usage string, choices ...string) {
	cmd.Flags().Var(choice{target, choices}, name, usage+": "+strings.Join(choices, ", "))
	completeWords(cmd, name, choices...)
}

// addFormatFlag adds --format: text (the default), json, and any others given.
func addFormatFlag(cmd *cobra.Command, target *string, others ...string) {
	*target = formatText
	addChoiceFlag(cmd, target, "format", "output `format`", append([]string{formatText, formatJSON}, others...)...)
}

// completeWords has the shell offer these words for a flag, and no file names.
func completeWords(cmd *cobra.Command, flag string, words ...string) {
	// It fails only if the flag was never defined.
	cobra.CheckErr(cmd.RegisterFlagCompletionFunc(flag, cobra.FixedCompletions(words, cobra.ShellCompDirectiveNoFileComp)))
}

type choice struct {
	target  *string
	choices []string
}

func (c choice) String() string { return *c.target }
func (c choice) Type() string   { return "string" }

func (c choice) Set(s string) error {
	s = strings.ToLower(s)
	if !slices.Contains(c.choices, s) {
		return fmt.Errorf("use one of %s", strings.Join(c.choices, ", "))
	}
	*c.target = s
	return nil
}

// writeJSON writes v as indented JSON that is also safe to read in a terminal:
// encoding/json lets C1 controls and bidirectional marks through as they are.
func writeJSON(w io.Writer, v any) error {
	var plain, safe bytes.Buffer
	enc := json.NewEncoder(&plain)
	enc.SetIndent("", "  ")
	enc.SetEscapeHTML(false)
	if err := enc.Encode(v); err != nil {
		return err
	}
	for _, r := range plain.String() {
		if r == '\n' || !safetext.Hidden(r) {
			safe.WriteRune(r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			fmt.Fprintf(&safe, `\u%04x`, unit)
		}
	}
	_, err := safe.WriteTo(w)
	return err
}

// durationValue is a flag that also takes days and weeks.
type durationValue time.Duration

func (d *durationValue) Type() string { return "duration" }

func (d *durationValue) String() string {
	if *d == 0 {
		return "0" // which --help knows not to show as a default
	}
	return human.Duration(time.Duration(*d))
}

func (d *durationValue) Set(s string) error {
	v, err := human.ParseDuration(s)
	*d = durationValue(v)
	return err
}
