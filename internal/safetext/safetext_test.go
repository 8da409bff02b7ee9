package safetext

import (
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"
)

func TestTerminal(t *testing.T) {
	for in, want := range map[string]string{
		"":                     "",
		"élodie 山田 🙂":          "élodie 山田 🙂",
		`CORP\alice`:           `CORP\alice`,
		"a\x1b[2Jb":            `a\x1b[2Jb`,
		"a\r\n\tb\x00\x7f":     `a\r\n\tb\x00\x7f`,
		"\u009b31m":            `\u009b31m`,
		"admin\u202egnp.exe":   `admin\u202egnp.exe`,
		"a\u200bb\u00a0\u3164": `a\u200bb\u00a0\u3164`,
		"a\u2028b\U000e0041":   `a\u2028b\U000e0041`,
		"bad\xff\x9b\ufffd":    `bad\xff\x9b` + "\ufffd",
	} {
		if got := Terminal(in); got != want {
			t.Errorf("Terminal(%q) = %q, want %q", in, got, want)
		}
	}
}

func TestCell(t *testing.T) {
	for in, want := range map[string]string{
		"":                "",
		"bob@example.com": "bob@example.com",
		"anne-marie":      "anne-marie",
		"=1+1":            "'=1+1",
		"+1":              "'+1",
		"-1":              "'-1",
		"@SUM(A1)":        "'@SUM(A1)",
		"  =1":            "'  =1",
		"＝1":              "'＝1",
		"\t=1":            `\t=1`,
		`a;=1;"=2";`:      `a;'=1;'"=2";`,
	} {
		if got := Cell(in); got != want {
			t.Errorf("Cell(%q) = %q, want %q", in, got, want)
		}
	}
}

func FuzzCell(f *testing.F) {
	f.Add("=a\x1b[2J\u202e\xff")
	f.Fuzz(func(t *testing.T, s string) {
		got := Cell(s)
		acts := func(r rune) bool { return unicode.In(r, unicode.Cc, unicode.Cf, unicode.Zl, unicode.Zp) }
		if !utf8.ValidString(got) || strings.ContainsFunc(got, acts) || strings.IndexAny(got, "=+-@") == 0 {
			t.Errorf("Cell(%q) = %q", s, got)
		}
	})
}
