package risk

import (
	"slices"
	"sort"

	"github.com/sqlthrottle/go/internal/store"
)

const (
	// Memory is how far back the usual is learnt from. An attack that lasts this
	// long becomes the usual, and so does a lasting change in the site's traffic.
	Memory = 14 * day

	// hoursPerLesson is how many hours are taken in at a time. The first lesson is
	// believed whatever it holds, and until then there is no baseline.
	hoursPerLesson = 3

	// minMisses is the most misses in a [Window] that are never an attack.
	minMisses = 50
)

// Usual is how often strangers miss on a site in calm times. The zero Usual is
// that of a site with no baseline.
type Usual struct {
	Learnt          bool
	guesses, misses rate
}

// A rate is the usual number of something in a [Window].
//
// Scanners come at any hour, and typos come with the people who make them. So a
// rate has a part for each, and a Monday rush needs no baseline of its own.
type rate struct{ background, perSuccess float64 }

// assumedRate holds until there is a baseline. It is well above what typos cause.
var assumedRate = rate{perSuccess: 0.25}

func (u Usual) expected(learnt rate, successes int) float64 {
	if !u.Learnt {
		learnt = assumedRate
	}
	return max(learnt.background, learnt.perSuccess*float64(successes))
}

// guessesSurge reports whether the counts of a [Window] have far more wrong passwords than is usual.
func (l Limits) guessesSurge(c store.Counts, u Usual) bool {
	return c.Guesses > l.siteFailures() && float64(c.Guesses) > l.SiteFactor*u.expected(u.guesses, c.Successes)
}

// missesSurge is like guessesSurge, for an attack that the limits mostly turn away.
func (l Limits) missesSurge(c store.Counts, u Usual) bool {
	return c.Misses > max(l.siteFailures(), minMisses) && float64(c.Misses) > l.SiteFactor*u.expected(u.misses, c.Successes)
}

func (l Limits) surges(c store.Counts, u Usual) bool {
	return l.guessesSurge(c, u) || l.missesSurge(c, u)
}

// siteFailures lets attacks be told of even where the site's risk is turned off.
func (l Limits) siteFailures() int {
	if l.SiteFailures < 0 {
		return Defaults.SiteFailures
	}
	return l.SiteFailures
}

// NeedsUsual reports whether some baseline would make these counts, or a part of
// them, a surge. If none would, the caller can spare itself the learning.
func (l Limits) NeedsUsual(c store.Counts) bool { return l.surges(c, Usual{Learnt: true}) }

// Learn finds the usual from hourly totals, oldest first, up to the time end. An
// hour with no total after the first had no logins.
//
// Each hour is judged by what was learnt before it, and a surge is left out. So
// an attack does not become usual by lasting, until it has filled the [Memory].
func (l Limits) Learn(hours []store.MinuteTotal, end int64) Usual {
	if len(hours) == 0 {
		return Usual{}
	}
	var usual Usual
	var guesses, misses samples
	seen := 0
	for at := hours[0].At; at+hour <= end; at += hour {
		var counts store.Counts
		if len(hours) > 0 && hours[0].At == at {
			counts = hours[0].Counts
			hours = hours[1:]
		}
		window := perWindow(counts)
		if !usual.Learnt || !l.guessesSurge(window, usual) {
			guesses.add(counts.Guesses, counts.Successes)
		}
		if !usual.Learnt || !l.missesSurge(window, usual) {
			misses.add(counts.Misses, counts.Successes)
		}
		seen++
		if seen%hoursPerLesson == 0 {
			usual = Usual{Learnt: true, guesses: guesses.median(), misses: misses.median()}
		}
	}
	return usual
}

const windowsPerHour = int(hour / Window)

// perWindow returns the mean of an hour's counts over its windows.
func perWindow(c store.Counts) store.Counts {
	return store.Counts{Successes: c.Successes / windowsPerHour, Guesses: c.Guesses / windowsPerHour, Misses: c.Misses / windowsPerHour}
}

// samples are what calm hours had.
type samples struct {
	background []float64  // ascending
	hours      []busyness // those with successes, the quietest first
}

// A busyness is an hour's successes, and its count for each of them.
type busyness struct {
	successes  int
	perSuccess float64
}

func (s *samples) add(count, successes int) {
	background := float64(count) / float64(windowsPerHour)
	i, _ := slices.BinarySearch(s.background, background)
	s.background = slices.Insert(s.background, i, background)
	if successes > 0 {
		i = sort.Search(len(s.hours), func(i int) bool { return s.hours[i].successes > successes })
		s.hours = slices.Insert(s.hours, i, busyness{successes, float64(count) / float64(successes)})
	}
}

// median takes the rate for each success from the busiest quarter of the hours.
// In quiet hours scanners outnumber people, so that rate would let a small site
// expect, by day, more failures than a slow attack makes.
func (s *samples) median() rate {
	var perSuccess []float64
	for _, h := range s.hours[len(s.hours)*3/4:] {
		perSuccess = append(perSuccess, h.perSuccess)
	}
	slices.Sort(perSuccess)
	return rate{middle(s.background), middle(perSuccess)}
}

func middle(sorted []float64) float64 {
	if len(sorted) == 0 {
		return 0
	}
	return sorted[len(sorted)/2]
}
