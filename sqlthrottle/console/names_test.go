package console

import (
	"strings"
	"testing"
)

// marked writes a label with its odd parts in brackets.
func marked(l label) string {
	var text string
	for _, part := range l.Parts {
		if part.Odd {
			text += "[" + part.Text + "]"
		} else {
			text += part.Text
		}
	}
	return text
}

func TestLabelsMarkWhatIsNotAsItSeems(t *testing.T) {
	for name, want := range map[string]string{
		"alice smith":                 "alice smith",
		"José":                        "José",
		"Дмитрий":                     "Дмитрий",
		"иван@example.com":            "иван@example.com",
		"山田":                          "山田",
		"\u0430lice":                  "[\u0430]lice",
		"\u0430\u0441\u0435":          "[\u0430\u0441\u0435]",
		"\uff41dmin":                  "[\uff41]dmin",
		"ali\u202ece":                 `ali[\u202e]ce`,
		"a\nb\x00\u3164":              `a[\n]b[\x00\u3164]`,
		`ali\u202ece`:                 `ali[\u202e]ce`,
		`CORP\nick`:                   `CORP\nick`,
		" a  b ":                      "[␣]a [␣]b[␣]",
		strings.Repeat("x", 99) + "y": strings.Repeat("x", 32) + "[…]" + strings.Repeat("x", 15) + "y",
	} {
		if got := marked(accountLabel(name, "")); got != want {
			t.Errorf("%q is shown as %q, want %q", name, got, want)
		}
	}
}

func TestSearchGuessesWhatWasTyped(t *testing.T) {
	for typed, want := range map[string]subject{
		" alice smith ":     {Name: "alice smith"},
		"192.0.2.7":         {Address: "192.0.2.7"},
		"2001:db8::/32":     {Address: "2001:db8::/32"},
		"alice  192.0.2.7":  {Name: "alice", Address: "192.0.2.7"},
		"#0123456789abcdef": {Key: "#0123456789abcdef"},
		"#1":                {Name: "#1"},
	} {
		if got := search(typed); got != want {
			t.Errorf("%q: got %+v, want %+v", typed, got, want)
		}
	}
}
