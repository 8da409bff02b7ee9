package console

import (
	"time"

	"github.com/sqlthrottle/go/internal/look"
	"github.com/sqlthrottle/go/sqlthrottle"
)

// A chart has a stacked bar for each step of a span. Each bar is a small SVG,
// because the content security policy allows no style attribute.
type chart struct {
	Top, Half int
	Bars      []bar
	Times     []time.Time // at the left edge, the middle and the right edge
}

type bar struct {
	sqlthrottle.Totals
	Pieces []piece
}

// A piece is a part of a bar, measured from the bottom in percent of the chart's height.
type piece struct {
	Class          string
	Bottom, Height float64
}

// leastHeight keeps a single login in sight beside a flood.
const leastHeight = 1.5

func logins(t sqlthrottle.Totals) int { return t.Successes + t.Failures + t.Challenges + t.Refusals }

func newChart(s sqlthrottle.Summary) chart {
	tallest := 1
	for _, step := range s.Steps {
		tallest = max(tallest, logins(step))
	}
	c := chart{Half: look.HalfScale(tallest)}
	c.Top = 2 * c.Half
	for _, step := range s.Steps {
		c.Bars = append(c.Bars, newBar(step, c.Top))
	}
	since := s.Totals.Since
	c.Times = []time.Time{since, since.Add(s.Totals.Until.Sub(since) / 2), s.Totals.Until}
	return c
}

func newBar(t sqlthrottle.Totals, top int) bar {
	b := bar{Totals: t}
	bottom := 0.0
	add := func(class string, n int) {
		if n == 0 {
			return
		}
		height := max(leastHeight, 100*float64(n)/float64(top))
		b.Pieces = append(b.Pieces, piece{class, bottom, height})
		bottom += height
	}
	add("success", t.Successes)
	add("allow", t.Failures)
	add("challenge", t.Challenges)
	add("refuse", t.Refusals)
	return b
}
