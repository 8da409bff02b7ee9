// Package settings reads the values of flags from a command line or from a
// configuration file. The file's keys are the flags' names, and its values go
// through the flags' own parsers, so a new flag needs no change here.
package settings

import (
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/spf13/pflag"

	"github.com/sqlthrottle/go/internal/dsn"
)

// A Setting is all the values that one source gives for a flag.
type Setting struct {
	Name   string   // of the flag, without dashes before it
	Values []string // in the order given
	Line   int      // of the file; 0 for the command line

	bare bool // the file has the value in neither quotes nor brackets
}

// A List has at most one Setting for each flag.
type List []Setting

// Find returns the setting of a flag.
func (l List) Find(name string) (Setting, bool) {
	i := l.index(name)
	if i < 0 {
		return Setting{}, false
	}
	return l[i], true
}

func (l List) index(name string) int {
	return slices.IndexFunc(l, func(s Setting) bool { return s.Name == name })
}

// Without returns the list less the settings of these flags.
func (l List) Without(names ...string) List {
	return slices.DeleteFunc(slices.Clone(l), func(s Setting) bool { return slices.Contains(names, s.Name) })
}

// FromArgs returns the flags of a command line that flags has parsed already.
func FromArgs(flags *pflag.FlagSet, args []string) List {
	again := pflag.NewFlagSet("", pflag.ContinueOnError)
	again.SetOutput(io.Discard)
	again.ParseErrorsAllowlist.UnknownFlags = true
	again.AddFlagSet(flags)

	var list List
	// The first parse has reported any mistake. This one sets no flag.
	_ = again.ParseAll(args, func(flag *pflag.Flag, value string) error {
		if i := list.index(flag.Name); i >= 0 {
			list[i].Values = append(list[i].Values, value)
		} else {
			list = append(list, Setting{Name: flag.Name, Values: []string{value}})
		}
		return nil
	})
	return list
}

// TakesList reports whether a flag keeps every value that it is given. A flag
// says so by its type, as pflag's "stringArray" and "stringSlice" do.
func TakesList(flag *pflag.Flag) bool {
	kind := flag.Value.Type()
	return strings.HasSuffix(kind, "Array") || strings.HasSuffix(kind, "Slice")
}

// Dropped returns, as "--name=value", each value of a command line that a later
// value of the same flag replaces. No password of a DSN is shown.
func (l List) Dropped(flags *pflag.FlagSet) []string {
	var dropped []string
	for _, s := range l {
		if TakesList(flags.Lookup(s.Name)) {
			continue
		}
		last := s.Values[len(s.Values)-1]
		for _, value := range s.Values {
			if value != last {
				dropped = append(dropped, fmt.Sprintf("--%s=%s", s.Name, redact(s.Name, value)))
			}
		}
	}
	return dropped
}

// DroppedWarning is the warning that goes with each result of [List.Dropped].
const DroppedWarning = "a flag is given twice, and only its last value is used"

func redact(name, value string) string {
	switch name {
	case "dsn":
		return dsn.Redact(value)
	case "webhook": // any part of the URL may be a secret
		return "(a URL)"
	}
	return dsn.RedactArguments(value, []string{value})
}
