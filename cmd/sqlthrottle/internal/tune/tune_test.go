package tune

import (
	"fmt"
	"maps"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sqlthrottle/go/cmd/sqlthrottle/internal/loginlog"
	"github.com/sqlthrottle/go/cmd/sqlthrottle/internal/replay"
	"github.com/sqlthrottle/go/internal/rules"
	"github.com/sqlthrottle/go/sqlthrottle"
	"github.com/sqlthrottle/go/sqlthrottle/policyfile"
)

func tuned(t *testing.T, log *traffic, start sqlthrottle.Policy) *Result {
	t.Helper()
	r, err := Run(t.Context(), log.log(), start)
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func limitsOf(p sqlthrottle.Policy) map[string]int {
	limits := map[string]int{}
	for _, r := range p.Rules {
		limits[r.Name] = limitOf(r)
	}
	return limits
}

func wantLimits(t *testing.T, r *Result, want map[string]int) {
	t.Helper()
	if got := limitsOf(r.Policy); !maps.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func classic(ip, block, blocks, global int) map[string]int {
	return map[string]int{"per-ip": ip, "per-block": block, "blocks-per-user": blocks, "global": global}
}

func wantText(t *testing.T, text string, phrases ...string) {
	t.Helper()
	for _, phrase := range phrases {
		if !strings.Contains(strings.Join(strings.Fields(text), " "), phrase) {
			t.Errorf("no %q in:\n%s", phrase, text)
		}
	}
}

func report(t *testing.T, r *Result) string {
	t.Helper()
	var out strings.Builder
	if err := r.WriteReport(&out); err != nil {
		t.Fatal(err)
	}
	return out.String()
}

func parse(t *testing.T, text string) sqlthrottle.Policy {
	t.Helper()
	p, err := policyfile.Parse([]byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return p
}

// steady has twenty people log in at the office each noon, with no mistakes. Of
// nine days, the first six are the earlier part.
func steady(days int) *traffic {
	t := newTraffic(1)
	for d := range days {
		for i := range 20 {
			t.add(time.Duration(d)*day+12*time.Hour+time.Duration(i)*time.Minute, person(i), nat, true, byPerson)
		}
	}
	return t
}

// rush has n people at the office each fail once, just before its first login of a day.
func (t *traffic) rush(d, n int) *traffic {
	for i := range n {
		t.add(time.Duration(d)*day+12*time.Hour-time.Second, person(100+i), nat, false, byPerson)
	}
	return t
}

// flood makes n guesses at one name, spread over the addresses, in the instant at.
func (t *traffic) flood(at time.Duration, n int, name string, addrs ...netip.Addr) {
	for i := range n {
		t.add(at, name, addrs[i%len(addrs)], false, byGuesser)
	}
}

func TestLimitsFollowTheRealLogins(t *testing.T) {
	for _, tt := range []struct {
		rush int
		want map[string]int
	}{
		{0, classic(5, 20, 5, 300)},
		{8, classic(16, 64, 5, 300)},
		{20, classic(30, 120, 5, 360)},
		{130, classic(195, 780, 5, 2340)}, // past the limit, where a replay sees no count
	} {
		wantLimits(t, tuned(t, steady(9).rush(2, tt.rush), sqlthrottle.Classic()), tt.want)
	}
}

func TestHeadroomUnderALimitInTheThousands(t *testing.T) {
	start := parse(t, "rules: [{name: site, by: global, limit: 1600, window: 10s}]")
	wantLimits(t, tuned(t, steady(9).rush(2, 1150), start), map[string]int{"site": 1725})
}

func TestASiteLimitIsFittedAsItIsScaled(t *testing.T) {
	start := parse(t, "{logins_per_second: 200, rules: [{name: site, by: global, limit: 30, window: 10s}]}")
	wantLimits(t, tuned(t, steady(9).rush(2, 100), start), map[string]int{"site": 30})
	wantLimits(t, tuned(t, steady(9).rush(2, 400), start), map[string]int{"site": 60})
}

func TestScaleIsTheThrottles(t *testing.T) {
	for _, rate := range []int{0, 10, 50, 200} {
		start := parse(t, fmt.Sprintf("{logins_per_second: %d, rules: [{name: site, by: global, limit: 30, window: 10s}]}", rate))
		log, got := newTraffic(1), replay.Tally{}
		log.flood(0, 400, "root", nat)
		err := play(t.Context(), log.log(), start, func(_ loginlog.Entry, d sqlthrottle.Decision) { got.Add(d.Verdict) })
		f := fitter{limits: newLimits(start)}
		if want := int(30 * f.scale(start.Rules[0])); err != nil || got.Allowed != want {
			t.Errorf("at %d logins a second, the throttle lets %d through and tune expects %d: %v", rate, got.Allowed, want, err)
		}
	}
}

func TestFitsOnTheEarlierPartAndReportsOnTheLater(t *testing.T) {
	log := steady(9).rush(2, 4).rush(7, 12)
	log.flood(3*day, 1000, "root", home(900))
	log.flood(8*day, 100, "root", home(901))
	r := tuned(t, log, sqlthrottle.Classic())
	wantLimits(t, r, classic(8, 32, 5, 300))
	wantText(t, report(t, r), "Fitted on 1,124 attempts", "per-ip 25 -> 8", "the later 172 attempts",
		"Guesses refused 75 (75.0%) 92 (92.0%)", "Real logins refused 0 (0%) 1 (1.7%)", "Real logins challenged 0 (0%) 0 (0%)",
		"per-ip still stops 1 real login", "stops more real logins than before")
}

func TestFileKeepsThePolicyAndExplainsEachChange(t *testing.T) {
	start := parse(t, `
preset: classic
directions: [otp]
rules:
  - {name: codes, by: otp, limit: 5, window: 10m, forgive: true}
  - {name: slow, by: address, backoff: {free: 0}, report_only: true}
allow: [203.0.113.0/28]
prefixes: {block_v4: 22}
devices: {addresses: true}
forgive: true
logins_per_second: 10
report_only: true
on_outage: local`)
	r := tuned(t, steady(9).rush(0, 30), start) // before any address is known
	file, err := r.PolicyFile("odd\nname: x")
	if err != nil {
		t.Fatal(err)
	}
	wantText(t, string(file), "limit: 45 # was 25: the 30 failures that real logins met, plus 15 of headroom",
		"limit: 540 # was 300: 12 times what per-ip lets through", "# was 0: ")
	if n := strings.Count(string(file), " # was "); n != 4 {
		t.Errorf("%d comments, want 4:\n%s", n, file)
	}
	wantText(t, report(t, r), "as if it were enforced")

	got := parse(t, string(file))
	if !reflect.DeepEqual(got, r.Policy) {
		t.Errorf("the file is not the policy that was checked:\n%s", file)
	}
	for i := range 4 {
		got.Rules[i].Limit = start.Rules[i].Limit
	}
	if got.Rules[5].Backoff.Free = -1; !reflect.DeepEqual(got, start) {
		t.Errorf("more than limits changed:\n%s", file)
	}
}

// Whatever a log asks for, the limits that come out keep every promise.
func TestNoLockoutGetsCheaper(t *testing.T) {
	start, err := sqlthrottle.Recommended().Resolve()
	if err != nil {
		t.Fatal(err)
	}
	was, random := limitsOf(start), newTraffic(7)
	for range 300 {
		l := newLimits(start)
		for _, i := range random.Perm(len(start.Rules)) {
			l.lower(i, random.IntN(20), "")
			l.raise(i, int(random.rate(1, 3000))*random.IntN(2), "")
		}
		policy, err := l.policy().Resolve()
		is := limitsOf(policy)
		ok := err == nil && is["per-account"] == was["per-account"] && is["per-password"] == was["per-password"]
		for _, shared := range []string{"global", "blocks-per-user", "challenge-global", "challenge-account"} {
			ok = ok && is[shared] >= was[shared]
		}
		for _, pair := range [][2]string{
			{"per-ip", "per-block"}, {"per-ip", "global"}, {"per-block", "global"}, {"challenge-ip", "challenge-block"},
			{"challenge-ip", "per-ip"}, {"challenge-block", "per-block"}, {"challenge-global", "global"}, {"challenge-account", "blocks-per-user"},
		} {
			ok = ok && is[pair[1]]*was[pair[0]] >= is[pair[0]]*was[pair[1]]
		}
		if !ok || 10*is["challenge-account"] > is["per-account"] || is["challenge-password"] >= is["per-password"] {
			t.Fatalf("%v: %v", is, err)
		}
	}
}

// Under headless, daily-pair keeps a guesser from filling an account's limits, whatever room his address has.
func TestOneAddressStillCannotLockAnAccount(t *testing.T) {
	start, err := sqlthrottle.Preset("headless")
	if err != nil {
		t.Fatal(err)
	}
	attack := newTraffic(1)
	for i := range 100 {
		attack.add(-time.Hour, person(i), home(900), true, byGuesser)
	}
	for at := time.Duration(0); at < day; at += time.Minute {
		attack.add(at, "ida", home(900), false, byGuesser)
	}
	for _, rush := range []int{0, 9, 30, 200} {
		r := tuned(t, steady(9).rush(0, rush), start)
		full := ""
		err := play(t.Context(), attack.log(), r.Policy, func(_ loginlog.Entry, d sqlthrottle.Decision) {
			for _, c := range d.Counts {
				if strings.HasSuffix(c.Rule, "-account") && c.Count >= limitsOf(r.Policy)[c.Rule] {
					full = c.Rule
				}
			}
		})
		if err != nil || full != "" {
			t.Errorf("one address fills %s of %v: %v", full, limitsOf(r.Policy), err)
		}
	}
}

func TestAnAccountsLimitsRiseWithThePairsAndNotWithTheAddresses(t *testing.T) {
	start := parse(t, "preset: headless")
	raised := func(name string, to int) map[string]int {
		l := newLimits(start)
		l.raise(slices.IndexFunc(start.Rules, func(r sqlthrottle.Rule) bool { return r.Name == name }), to, "")
		return limitsOf(l.policy())
	}
	if got := raised("daily-ip", 500); got["daily-ip"] != 500 || got["per-account"] != 12 || got["daily-account"] != 25 {
		t.Errorf("with a higher daily-ip: %v", got)
	}
	if got := raised("daily-pair", 20); got["per-account"] != 24 || got["daily-account"] != 50 {
		t.Errorf("with a higher daily-pair: %v", got)
	}
	// An address with room is held back by per-ip alone.
	if got := raised("per-ip", 50); got["per-block"] != 200 || got["global"] != 600 {
		t.Errorf("with a higher per-ip: %v", got)
	}
}

func TestLimitsAreFittedToWhatRoomDoesNotCover(t *testing.T) {
	// The twenty who sign in at the office give it room for twenty failures.
	for _, tt := range []struct{ start, failures, want int }{
		{10, 9, 10}, {10, 24, 10}, {10, 28, 16}, {10, 50, 45}, {100, 50, 45}, {100_000, 50, 45},
	} {
		log := steady(9).rush(2, tt.failures)
		log.add(2*day+12*time.Hour, "newcomer", nat, true, byPerson)
		start := parse(t, fmt.Sprintf("{devices: {addresses: true, room: true}, rules: [{name: a, by: address, limit: %d, window: 1h}]}", tt.start))
		if got := limitsOf(tuned(t, log, start).Policy)["a"]; got != tt.want {
			t.Errorf("%d failures moved a limit of %d to %d, want %d", tt.failures, tt.start, got, tt.want)
		}
	}
}

func TestEarnsRoomIsTheThrottles(t *testing.T) {
	for _, rule := range []string{
		"by: address, limit: 1, window: 10s", "by: address, limit: 1, window: 11s", "by: block, limit: 1, window: 1h",
		"by: address, limit: 1, window: 10s, penalty: 1h", "by: address, backoff: {free: 0}", "by: account+address, limit: 1, window: 1h",
	} {
		policy := parse(t, "{devices: {addresses: true, room: true}, rules: [{"+rule+"}]}")
		log := newTraffic(1)
		log.add(0, person(1), nat, true, byPerson)
		log.flood(time.Second, 2, "root", nat)
		var got replay.Tally
		err := play(t.Context(), log.log(), policy, func(_ loginlog.Entry, d sqlthrottle.Decision) { got.Add(d.Verdict) })
		if want := rules.EarnsRoom(policy, policy.Rules[0]); err != nil || (got.Refused == 0) != want {
			t.Errorf("%s: %+v, but EarnsRoom says %v: %v", rule, got, want, err)
		}
	}
}

func TestRulesForActionsAndHeadlessLoginsAreNotFitted(t *testing.T) {
	r := tuned(t, steady(9).rush(2, 20), parse(t, `
preset: classic
rules:
  - {name: sign-ups, action: sign-up, by: address, limit: 15, window: 10s}
  - {name: puzzle, action: sign-up, by: block, limit: 3, window: 10s, challenge: true}
  - {name: all-sign-ups, action: sign-up, by: global, limit: 100, window: 10s}
  - {name: api, headless: true, by: address, limit: 20, window: 10s}`))
	want := classic(30, 120, 5, 360)
	maps.Copy(want, map[string]int{"sign-ups": 15, "puzzle": 3, "all-sign-ups": 100, "api": 20})
	wantLimits(t, r, want)
	wantText(t, report(t, r), "were not fitted: sign-ups, puzzle, all-sign-ups, api.")
}

func TestTiesOfOtherPolicies(t *testing.T) {
	for _, tt := range []struct {
		rules string
		want  map[string]int
	}{
		// With nothing to hold one address back, a lower block limit is a cheaper lockout.
		{"{name: b, by: block, limit: 100, window: 10s}", map[string]int{"b": 100}},
		{"{name: a, by: address, limit: 20, window: 10s}, {name: b, by: block, limit: 20, window: 10s}", map[string]int{"a": 45, "b": 90}},
		// An account that one address could fill already is not loosened for it.
		{"{name: a, by: address, limit: 20, window: 10s}, {name: u, by: account, limit: 5, window: 10s}", map[string]int{"a": 45, "u": 5}},
		// Of two address limits, the tighter one shields the site.
		{"{name: a, by: address, limit: 100, window: 2s}, {name: d, by: address, limit: 40, window: 1d}, {name: g, by: global, limit: 200, window: 2s}",
			map[string]int{"a": 45, "d": 45, "g": 225}},
	} {
		wantLimits(t, tuned(t, steady(9).rush(2, 30), parse(t, "rules: ["+tt.rules+"]")), tt.want)
	}
}

func TestStandardsAreNotLoosened(t *testing.T) {
	for _, tt := range []struct {
		rule, standard string
		want           int
	}{
		{"limit: 100, window: 1h", "OWASP", 100},
		{"limit: 5, window: 15m", "OWASP", 25},
		{"limit: 100, count: consecutive", "NIST", 100},
		{"limit: 6, window: 1h, penalty: 30m", "PCI", 10},
	} {
		log := steady(9)
		for d := range 9 {
			noon := time.Duration(d)*day + 12*time.Hour
			log.flood(noon-time.Second, 150, person(0), home(900))
		}
		r := tuned(t, log, parse(t, "rules: [{name: r, by: account, "+tt.rule+"}]"))
		wantLimits(t, r, map[string]int{"r": tt.want})
		wantText(t, report(t, r), "r still stops 3 real logins: it is no higher because "+tt.standard)
	}
}

func TestGuessedPasswordsDoNotLoosen(t *testing.T) {
	var neighbours, botnet []netip.Addr
	for i := range 200 {
		neighbours, botnet = append(neighbours, netip.AddrFrom4([4]byte{198, 51, 100, byte(i)})), append(botnet, home(1000+i))
	}
	for name, attack := range map[string]func(log *traffic, at time.Duration){
		"one address, day after day": func(log *traffic, at time.Duration) {
			log.flood(at, 200, "root", home(900))
			log.add(at, "root", home(900), true, byGuesser)
		},
		"a fresh address in the block": func(log *traffic, at time.Duration) {
			log.flood(at, 200, "root", neighbours...)
			log.add(at, fmt.Sprint(at), netip.AddrFrom4([4]byte{198, 51, 100, 200 + byte(at/day)}), true, byGuesser)
		},
		"a botnet on one account": func(log *traffic, at time.Duration) {
			log.flood(at, 200, person(3), botnet...)
			log.add(at, person(3), log.stranger(), true, byGuesser)
		},
	} {
		t.Run(name, func(t *testing.T) {
			log := steady(9)
			for d := range 9 {
				attack(log, time.Duration(d)*day)
			}
			r := tuned(t, log, sqlthrottle.Classic())
			wantLimits(t, r, classic(5, 20, 5, 300))
			wantText(t, report(t, r), "Left out 9 successes that may be guessed", "Suspect successes refused", "Real logins refused 0 (0%) 0 (0%)")
		})
	}
}

// Nothing marks a botnet's lucky first try, so a few such logins must not count. Many must.
func TestLoginsDuringAttacks(t *testing.T) {
	for logins, global := range map[int]int{2: 300, 12: 600} {
		log := steady(9)
		for i := range 400 {
			log.flood(day, 1, person(100+i), home(1000+i))
		}
		for i := range logins {
			log.add(day, person(900+i), home(i), true, byPerson)
		}
		wantLimits(t, tuned(t, log, sqlthrottle.Classic()), classic(5, 20, 5, global))
	}
}

func TestChallengesAreNotRaisedForAttacks(t *testing.T) {
	log := steady(9)
	for d := range 9 {
		log.flood(time.Duration(d)*day+11*time.Hour, 30, person(0), home(900))
	}
	r := tuned(t, log, parse(t, "rules: [{name: c, by: account, limit: 4, window: 1d, challenge: true}]"))
	wantLimits(t, r, map[string]int{"c": 4})
	if want := (replay.Tally{Allowed: 57, Challenged: 3}); r.After.Logins != want {
		t.Errorf("real logins: %+v, want %+v", r.After.Logins, want)
	}
}

// An infected machine must not make guessers of the office around it.
func TestRegularsAtAGuessingAddressAreReal(t *testing.T) {
	log := steady(9).rush(2, 16)
	log.flood(day, 3000, "root", nat)
	log.add(2*day+12*time.Hour, person(1), nat, true, byPerson)
	log.add(2*day+12*time.Hour, person(2), nat, true, byPerson)
	r := tuned(t, log, sqlthrottle.Classic())
	wantLimits(t, r, classic(26, 104, 5, 312))
}

// As in an access log. Guessers elsewhere must not make suspects of newcomers.
func TestALogWithoutNames(t *testing.T) {
	log := newTraffic(1)
	for i := range 200 {
		log.add(time.Duration(i)*time.Hour, "", home(i), true, byPerson)
		log.flood(time.Duration(i)*time.Hour+time.Minute, 20, "", nat)
	}
	r := tuned(t, log, sqlthrottle.Classic())
	if wantLimits(t, r, classic(5, 20, 5, 300)); r.After.Logins.Allowed != 66 || r.After.Guessed.Total() != 0 {
		t.Errorf("%+v", r.After)
	}
}

func TestAShortLogOnlyLoosens(t *testing.T) {
	few := newTraffic(1)
	few.office(14, 5, time.Hour)
	for _, tt := range []struct {
		log  *traffic
		want map[string]int
	}{
		{few, classic(25, 100, 5, 300)},
		{steady(1), classic(25, 100, 5, 300)},
		{steady(3).rush(1, 30), classic(45, 180, 5, 540)},
	} {
		r := tuned(t, tt.log, sqlthrottle.Classic())
		wantLimits(t, r, tt.want)
		wantText(t, report(t, r), "too short")
	}
	busy := newTraffic(1)
	busy.office(2, 200, time.Hour)
	wantText(t, report(t, tuned(t, busy, sqlthrottle.Classic())), "too short", "No limit changed", "no guesses")
	if notes := tuned(t, steady(9), sqlthrottle.Classic()).Notes; slices.ContainsFunc(notes, func(s string) bool { return strings.Contains(s, "short") }) {
		t.Error(notes)
	}
}

func TestNoSuccesses(t *testing.T) {
	log := newTraffic(1)
	log.flood(0, 50, "root", nat)
	for _, want := range []string{"no successes, so", "looks like a guessed password"} {
		if _, err := Run(t.Context(), log.log(), sqlthrottle.Classic()); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
		log.add(time.Second, "root", nat, true, byGuesser)
	}
}
