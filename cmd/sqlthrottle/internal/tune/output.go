package tune

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"text/tabwriter"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/sqlthrottle/go/cmd/sqlthrottle/internal/replay"
	"github.com/sqlthrottle/go/internal/safetext"
	"github.com/sqlthrottle/go/sqlthrottle/policyfile"
)

// PolicyFile returns the fitted policy in full, with the reason beside each
// changed limit. from names the policy that it started as.
func (r *Result) PolicyFile(from string) ([]byte, error) {
	text, err := policyfile.Marshal(r.Policy)
	if err != nil {
		return nil, err
	}
	var file yaml.Node
	if err := yaml.Unmarshal(text, &file); err != nil {
		return nil, err
	}
	file.HeadComment = fmt.Sprintf("%s, fitted by sqlthrottle tune to the logins %s.", safetext.Terminal(from), r.Earlier.dates())
	rules := valueOf(file.Content[0], "rules").Content
	for _, c := range r.Changes {
		limit := valueOf(rules[c.Rule], "limit")
		if limit == nil {
			limit = valueOf(valueOf(rules[c.Rule], "backoff"), "free")
		}
		limit.LineComment = fmt.Sprintf("was %d: %s", c.From, c.Why)
	}
	var out bytes.Buffer
	encoder := yaml.NewEncoder(&out)
	encoder.SetIndent(2)
	err = errors.Join(encoder.Encode(&file), encoder.Close())
	return out.Bytes(), err
}

func valueOf(mapping *yaml.Node, key string) *yaml.Node {
	for i := 0; i < len(mapping.Content); i += 2 {
		if mapping.Content[i].Value == key {
			return mapping.Content[i+1]
		}
	}
	return nil
}

func (p Part) dates() string {
	return fmt.Sprintf("from %s to %s UTC", p.First.Format(time.DateTime), p.Last.Format(time.DateTime))
}

// WriteReport writes what changed, and how both policies did on the later part.
func (r *Result) WriteReport(w io.Writer) error {
	var out bytes.Buffer
	t := tabwriter.NewWriter(&out, 0, 0, 3, ' ', 0)
	fmt.Fprintf(t, "Fitted on %s %s.\n", replay.Plural(r.Earlier.Attempts, "attempt", "attempts"), r.Earlier.dates())
	for _, c := range r.Changes {
		fmt.Fprintf(t, "  %s\t%d -> %d\n", r.Policy.Rules[c.Rule].Name, c.From, c.To)
	}
	if len(r.Changes) == 0 {
		fmt.Fprint(t, "  No limit changed.\n")
	}
	if r.Later.Attempts > 0 {
		fmt.Fprintf(t, "\nChecked on the later %s, %s.\n  \tBefore\tAfter\n", replay.Plural(r.Later.Attempts, "attempt", "attempts"), r.Later.dates())
		row := func(label string, before, after, of int) {
			fmt.Fprintf(t, "  %s\t%s\t%s\n", label, replay.Share(before, of), replay.Share(after, of))
		}
		b, a := r.Before, r.After
		row("Guesses refused", b.Guesses.Refused, a.Guesses.Refused, a.Guesses.Total())
		row("Guesses challenged", b.Guesses.Challenged, a.Guesses.Challenged, a.Guesses.Total())
		row("Real logins refused", b.Logins.Refused, a.Logins.Refused, a.Logins.Total())
		row("Real logins challenged", b.Logins.Challenged, a.Logins.Challenged, a.Logins.Total())
		if a.Guessed.Total() > 0 {
			row("Suspect successes refused", b.Guessed.Refused, a.Guessed.Refused, a.Guessed.Total())
		}
	}
	for i, note := range r.Notes {
		if i == 0 {
			fmt.Fprintln(t)
		}
		fmt.Fprintln(t, safetext.Terminal(note))
	}
	_ = t.Flush() // into memory
	_, err := out.WriteTo(w)
	return err
}
