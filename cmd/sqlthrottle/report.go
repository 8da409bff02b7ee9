package main

import (
	"bytes"
	"fmt"
	"io"
	"regexp"
	"strings"
	"time"

	"github.com/rivo/uniseg"
	"github.com/spf13/cobra"

	"github.com/sqlthrottle/go/internal/human"
	"github.com/sqlthrottle/go/internal/safetext"
)

// A report is a command's result. Its fields are the JSON, and its text is made
// from them, so that the two formats cannot disagree.
type report interface {
	writeText(io.Writer)
}

func writeReport(cmd *cobra.Command, format string, r report) error {
	if format == formatJSON {
		return writeJSON(cmd.OutOrStdout(), r)
	}
	var text bytes.Buffer
	r.writeText(&text)
	_, err := text.WriteTo(cmd.OutOrStdout())
	return err
}

// writeTable indents and aligns rows, and escapes every cell. It measures by
// the terminal's columns, which text/tabwriter does not.
func writeTable(w io.Writer, rows [][]string) {
	var widths []int
	for _, row := range rows {
		for i, cell := range row {
			if i == len(widths) {
				widths = append(widths, 0)
			}
			widths[i] = max(widths[i], uniseg.StringWidth(safetext.Terminal(cell)))
		}
	}
	for _, row := range rows {
		var line strings.Builder
		for i, cell := range row {
			cell = safetext.Terminal(cell)
			line.WriteString("  " + cell + strings.Repeat(" ", widths[i]-uniseg.StringWidth(cell)))
		}
		fmt.Fprintln(w, strings.TrimRight(line.String(), " "))
	}
}

// quoteName shows where a name begins and ends, so that it cannot pass for
// other output, and keeps a long one from stretching a table.
func quoteName(name string) string { return safetext.Terminal(human.Name(name)) }

var shellPlain = regexp.MustCompile(`^[\w@+:,./-]+$`)

// shellQuote makes s one word that a shell will not act on. Text that cannot be
// shown needs the $'...' of bash, zsh and POSIX.1-2024.
func shellQuote(s string) string {
	switch {
	case shellPlain.MatchString(s):
		return s
	case safetext.Terminal(s) == s:
		// A backslash goes outside the quotes, where fish reads it as others do.
		return "'" + strings.NewReplacer(`'`, `'\''`, `\`, `'\\'`).Replace(s) + "'"
	}
	var b strings.Builder
	for _, c := range []byte(s) {
		if shellPlain.Match([]byte{c}) {
			b.WriteByte(c)
		} else {
			fmt.Fprintf(&b, `\%03o`, c)
		}
	}
	return "$'" + b.String() + "'"
}

func formatTime(t time.Time) string { return human.Time(t) }

// formatUntil gives a time to come, and how far off it is.
func formatUntil(t, now time.Time) string { return human.Until(t, now) }
