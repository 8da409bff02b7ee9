package risk

import (
	"slices"
	"testing"

	"github.com/sqlthrottle/go/internal/store"
)

func TestJudgeAtEachThreshold(t *testing.T) {
	learnt := Usual{Learnt: true, guesses: rate{background: 10, perSuccess: 0.1}}
	site := func(guesses, successes int, usual Usual) Facts {
		return Facts{Site: store.Counts{Guesses: guesses, Successes: successes}, Usual: usual}
	}
	for name, c := range map[string]struct {
		calm, risky Facts
		want        Verdict
	}{
		"an address":             {Facts{OtherAccounts: 3}, Facts{OtherAccounts: 4}, Verdict{Address: true}},
		"an office":              {Facts{OtherAccounts: 53, People: 100}, Facts{OtherAccounts: 54, People: 100}, Verdict{Address: true}},
		"guesses from elsewhere": {Facts{OtherTries: 4, OwnTries: 5}, Facts{OtherTries: 5}, Verdict{Account: true}},
		"guesses from here":      {Facts{OwnTries: 9}, Facts{OwnTries: 10}, Verdict{Account: true}},
		"a botnet held back":     {Facts{}, Facts{AccountAttacked: true}, Verdict{Account: true}},
		"a quiet site":           {site(20, 0, Usual{}), site(21, 0, Usual{}), Verdict{Site: true}},
		"no baseline":            {site(75, 100, Usual{}), site(76, 100, Usual{}), Verdict{Site: true}},
		"scanners":               {site(30, 0, learnt), site(31, 0, learnt), Verdict{Site: true}},
		"a rush":                 {site(300, 1000, learnt), site(301, 1000, learnt), Verdict{Site: true}},
	} {
		if got := Defaults.Judge(c.calm); got != (Verdict{}) {
			t.Errorf("%s, just below the threshold: %+v", name, got)
		}
		if got := Defaults.Judge(c.risky); got != c.want {
			t.Errorf("%s: %+v, want %+v", name, got, c.want)
		}
		if got := (Limits{Accounts: -1, Guesses: -1, SiteFailures: -1, SiteFactor: 3}).Judge(c.risky); got != (Verdict{}) {
			t.Errorf("%s, turned off: %+v", name, got)
		}
	}
}

// totals returns a total for each step from the first, with the given numbers of guesses.
func totals(step int64, guesses ...int) []store.MinuteTotal {
	var all []store.MinuteTotal
	for i, n := range guesses {
		if n > 0 {
			all = append(all, store.MinuteTotal{At: int64(i+1) * step, Counts: store.Counts{Guesses: n, Misses: n}})
		}
	}
	return all
}

func TestALongAttackIsNotLearnt(t *testing.T) {
	for name, c := range map[string]struct {
		hours []int
		want  Usual
	}{
		"two hours": {[]int{40, 40}, Usual{}},
		"a day of calm, and twelve of attack": {
			append(slices.Repeat([]int{40}, 24), slices.Repeat([]int{4000}, 12*24)...),
			Usual{Learnt: true, guesses: rate{background: 10}, misses: rate{background: 10}},
		},
		"an attack at the start, and then idle hours": {
			append([]int{4000, 4000, 4000}, make([]int, 21)...),
			Usual{Learnt: true},
		},
	} {
		if got := Defaults.Learn(totals(hour, c.hours...), int64(len(c.hours)+1)*hour); got != c.want {
			t.Errorf("%s: %+v, want %+v", name, got, c.want)
		}
	}
}

func TestAttacksAreDatedAndJoined(t *testing.T) {
	pause := func(minutes int) []int { return make([]int, minutes) }
	burst := []int{30, 30}
	minutes := slices.Concat([]int{1, 0, 0}, burst, []int{0, 1}, pause(20), burst, pause(40), burst)
	want := []Attack{{Since: 4 * minute, Last: 29 * minute, Misses: 121}, {Since: 70 * minute, Last: 71 * minute, Misses: 60}}
	if got := Defaults.Attacks(totals(minute, minutes...), Usual{Learnt: true}); !slices.Equal(got, want) {
		t.Errorf("got %+v, want %+v", got, want)
	}
}
