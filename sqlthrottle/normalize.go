package sqlthrottle

import (
	"strings"
	"unicode"

	"golang.org/x/text/cases"
	"golang.org/x/text/unicode/norm"
)

// plainLetters maps the letters that carry a stroke or a ligature, which
// Unicode does not decompose but MySQL's collations do.
var plainLetters = strings.NewReplacer("ø", "o", "ł", "l", "đ", "d", "ð", "d", "ħ", "h", "ı", "i", "æ", "ae", "œ", "oe")

// NormalizeUsername returns the form of a name that is counted. It ignores case,
// surrounding space, invisible characters, accents and compatibility forms, so
// that every spelling a database might log in to one account shares one count.
func NormalizeUsername(name string) string {
	if !strings.ContainsFunc(name, func(r rune) bool { return r < ' ' || r > '~' }) {
		return strings.ToLower(strings.TrimSpace(name))
	}
	// Folding can produce marks and compatibility forms, and the reverse.
	name = norm.NFKD.String(strings.ToValidUTF8(name, "\uFFFD"))
	name = norm.NFKD.String(cases.Fold().String(name))
	name = strings.Map(func(r rune) rune {
		if unicode.In(r, unicode.Mn, unicode.Me, unicode.Cc, unicode.Cf, unicode.Other_Default_Ignorable_Code_Point) {
			return -1
		}
		// Folding swaps the cases of Cherokee instead of choosing one.
		return unicode.ToLower(r)
	}, name)
	return plainLetters.Replace(strings.TrimSpace(name))
}

// normalizeValue returns the form of a named direction's value that is counted.
func normalizeValue(value string) string {
	return strings.Join(strings.Fields(NormalizeUsername(value)), "")
}
