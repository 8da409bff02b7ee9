// Package safetext makes text that an attacker chose, such as a username, safe
// to show in a terminal or to open in a spreadsheet.
package safetext

import (
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Terminal returns s with everything that could move the cursor, reorder the
// line or hide from the reader written as a Go escape, such as \n, \x1b or
// \u202e. Letters and symbols of any script are kept. So are backslashes, which
// are common in names (CORP\alice): the result is for reading, not for parsing.
func Terminal(s string) string {
	if utf8.ValidString(s) && !strings.ContainsFunc(s, Hidden) {
		return s
	}
	var b strings.Builder
	for len(s) > 0 {
		r, size := utf8.DecodeRuneInString(s)
		switch {
		case r == '\n':
			b.WriteString(`\n`)
		case r == '\r':
			b.WriteString(`\r`)
		case r == '\t':
			b.WriteString(`\t`)
		case size == 1 && (r == utf8.RuneError || Hidden(r)):
			fmt.Fprintf(&b, `\x%02x`, s[0])
		case !Hidden(r):
			b.WriteRune(r)
		case r <= 0xffff:
			fmt.Fprintf(&b, `\u%04x`, r)
		default:
			fmt.Fprintf(&b, `\U%08x`, r)
		}
		s = s[size:]
	}
	return b.String()
}

// Hidden reports whether r acts on a display, or passes for something else,
// rather than showing as itself: controls, bidirectional marks, zero-width
// characters and every space but the plain one.
func Hidden(r rune) bool {
	if r < utf8.RuneSelf {
		return r < ' ' || r == 0x7f
	}
	return !unicode.IsPrint(r) || unicode.Is(unicode.Other_Default_Ignorable_Code_Point, r)
}

// formulaStarts make a spreadsheet evaluate a cell. East Asian locales accept
// the full-width forms too.
const formulaStarts = "=+-@＝＋－＠"

// Cell is Terminal for a CSV field: it also puts an apostrophe before anything
// that a spreadsheet would evaluate. That includes text after a semicolon,
// where a spreadsheet set to that separator starts a new cell.
func Cell(s string) string {
	s = Terminal(s)
	if !strings.ContainsAny(s, formulaStarts) {
		return s
	}
	parts := strings.Split(s, ";")
	for i, part := range parts {
		first, _ := utf8.DecodeRuneInString(strings.TrimLeft(part, ` "`))
		if strings.ContainsRune(formulaStarts, first) {
			parts[i] = "'" + part
		}
	}
	return strings.Join(parts, ";")
}
