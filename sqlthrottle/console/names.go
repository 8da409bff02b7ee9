package console

import (
	"regexp"
	"strconv"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"

	"github.com/sqlthrottle/go/internal/safetext"
	"github.com/sqlthrottle/go/ipblock"
)

// A label shows an account or an address, and leads to its page.
type label struct {
	Parts []labelPart
	Link  string
	// Hidden says that only a digest is known.
	Hidden bool
	// LookAlike says that some letters only look like Latin ones.
	LookAlike bool
}

// A labelPart is a run of text. An odd one is marked, because it is not what it may seem.
type labelPart struct {
	Text string
	Odd  bool
}

// longestLabel is how many characters of a name are shown. A longer name loses
// its middle, since a fraud is as likely to differ at the end as at the start.
const longestLabel = 48

var digestPattern = regexp.MustCompile(`^#[0-9a-f]{16}$`)

// accountLabel returns the label of a name and an account key, as the throttle reports them.
func accountLabel(name, account string) label {
	switch {
	case digestPattern.MatchString(name):
		return digestLabel(name)
	case name == "" && digestPattern.MatchString(account):
		return digestLabel(account)
	case name == "":
		return textLabel(account, subject{Account: account})
	case digestPattern.MatchString(account):
		account = ""
	}
	l := textLabel(name, subject{Name: name, Account: account})
	if isCutShort(name) && account == "" {
		l.Link = "" // the page would be about another name, and say that nothing blocks it
	}
	return l
}

// isCutShort reports whether the throttle has stored only the start of a name.
func isCutShort(stored string) bool { return len(stored) > 240 && strings.HasSuffix(stored, "...") }

// addressLabel returns the label of an address or a block, as the throttle reports it.
func addressLabel(address string) label {
	if digestPattern.MatchString(address) {
		return digestLabel(address)
	}
	l := textLabel(address, subject{Address: address})
	if _, err := ipblock.ParsePrefix(address); err != nil {
		l.Link = ""
	}
	return l
}

func digestLabel(digest string) label {
	return label{Parts: []labelPart{{Text: shortDigest(digest)}}, Link: subject{Key: digest}.link(), Hidden: true}
}

// shortDigest keeps enough of a digest to tell the rows of a page apart.
func shortDigest(digest string) string { return digest[:len("#")+8] }

// textLabel makes attackers' text safe to read.
func textLabel(text string, to subject) label {
	// The throttle's escapes are marked too. A short one such as \n is not, since CORP\nick is a likely name.
	text = longEscapePattern.ReplaceAllStringFunc(text, unescape)
	l := label{Link: to.link(), LookAlike: passesForLatin(text)}
	letters := []rune(text)
	if len(letters) <= longestLabel {
		l.add(letters)
		return l
	}
	l.add(letters[:longestLabel*2/3])
	l.Parts = append(l.Parts, labelPart{"…", true})
	l.add(letters[len(letters)-longestLabel/3:])
	return l
}

func (l *label) add(letters []rune) {
	for i, r := range letters {
		part := labelPart{Text: safetext.Terminal(string(r))}
		part.Odd = safetext.Hidden(r) || (l.LookAlike && looksLatin(r))
		// A browser would drop a space at either end, or after another.
		if r == ' ' && (i == 0 || i == len(letters)-1 || letters[i-1] == ' ') {
			part = labelPart{"␣", true}
		}
		last := len(l.Parts) - 1
		if last >= 0 && l.Parts[last].Odd == part.Odd {
			l.Parts[last].Text += part.Text
		} else {
			l.Parts = append(l.Parts, part)
		}
	}
}

// latinTwins are the Cyrillic, Greek and other letters that common fonts draw as Latin ones.
const latinTwins = "аеорсухіјѕԁһӏԛԝАВЕКМНОРСТХІЈЅ" + "οινυραΑΒΕΖΗΙΚΜΝΟΡΤΥΧ" + "ɑɡօս"

// looksLatin reports whether r is a twin of a Latin letter, or a wide or styled form of one.
func looksLatin(r rune) bool {
	if r <= unicode.MaxASCII {
		return false
	}
	plain := norm.NFKC.String(string(r))
	return strings.ContainsRune(latinTwins, r) || (len(plain) == 1 && unicode.IsLetter(r))
}

// passesForLatin reports whether a word of the text reads as Latin and is not. A
// Russian or Greek word nearly always has a letter with no twin, and so does not.
func passesForLatin(text string) bool {
	isForeign := func(r rune) bool { return !looksLatin(r) && !unicode.Is(unicode.Latin, r) }
	for word := range strings.FieldsFuncSeq(text, func(r rune) bool { return !unicode.IsLetter(r) }) {
		if strings.ContainsFunc(word, looksLatin) && !strings.ContainsFunc(word, isForeign) {
			return true
		}
	}
	return false
}

var (
	longEscapePattern = regexp.MustCompile(`\\(x[01][0-9a-f]|x7f|u[0-9a-f]{4}|U[0-9a-f]{8})`)
	escapePattern     = regexp.MustCompile(longEscapePattern.String() + `|\\[abfnrtv]`)
)

// unescape undoes the escapes with which the throttle stores what cannot be
// printed. A name such as CORP\alice only seems to have one, so the result is a guess.
func unescape(stored string) string {
	return escapePattern.ReplaceAllStringFunc(stored, func(escape string) string {
		r, _, _, err := strconv.UnquoteChar(escape, 0)
		if err != nil || strconv.IsPrint(r) {
			return escape
		}
		return string(r)
	})
}
