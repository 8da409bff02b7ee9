package rules

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/sqlthrottle/go/internal/human"
	"github.com/sqlthrottle/go/sqlthrottle"
)

// RoomNote explains the words "with room" of a description.
const RoomNote = "Room is one more failure for each account that has signed in from the address or block in the last 30 days."

// Scope starts the description of a rule that is not for every login.
func Scope(r sqlthrottle.Rule) string {
	switch {
	case r.Action != "":
		return "for the action " + r.Action + ": "
	case r.Headless:
		return "for headless logins: "
	}
	return ""
}

// Describe puts a resolved rule into words. duration writes its lengths of time.
func Describe(p sqlthrottle.Policy, r sqlthrottle.Rule, duration func(time.Duration) string) string {
	text := "refuses "
	if r.Challenge {
		text = "challenges "
	}
	switch {
	case r.Backoff != nil:
		text += fmt.Sprintf("for %s after %s, then %g times as long after each, up to %s",
			duration(r.Backoff.Base), human.Count(max(0, r.Backoff.Free)+1, "failure"), r.Backoff.Factor, duration(r.Backoff.Cap))
	case r.Count == sqlthrottle.Consecutive:
		text += fmt.Sprintf("after %s in a row, until %s pass with none", human.Count(r.Limit, "failure"), duration(r.Quiet))
	case r.Count == sqlthrottle.Blocks:
		text += fmt.Sprintf("new blocks after failures from %s in %s", human.Count(r.Limit, "block"), duration(r.Window))
	default:
		text += fmt.Sprintf("after %s in %s", human.Count(r.Limit, strings.TrimSuffix(string(r.Count), "s")), duration(r.Window))
	}
	if r.Penalty > 0 {
		text += ", for " + duration(r.Penalty)
	}
	if r.Forgive {
		text += ", typos aside"
	}
	if EarnsRoom(p, r) {
		text += ", with room"
	}
	if r.ReportOnly {
		text += " (report only)"
	}
	return text
}

// CoversEveryone reports whether a prefix is a whole address family.
func CoversEveryone(p netip.Prefix) bool { return p.Bits() == 0 }

// Unprotected lists the ways in which a resolved policy stops no attack.
func Unprotected(p sqlthrottle.Policy) []string {
	var warnings []string
	if p.ReportOnly || !slices.ContainsFunc(p.Rules, func(r sqlthrottle.Rule) bool { return !r.ReportOnly }) {
		warnings = append(warnings, "the rules only report: none of them will stop an attack")
	}
	if slices.ContainsFunc(p.Allow, CoversEveryone) {
		warnings = append(warnings, "the allow list covers a whole address family, which then skips every rule")
	}
	return warnings
}

// Warnings lists what is valid but may not be what its author meant.
func Warnings(p sqlthrottle.Policy) []string {
	warnings := Unprotected(p)
	warn := func(applies bool, text string) {
		if applies {
			warnings = append(warnings, text)
		}
	}
	warn(slices.ContainsFunc(p.Deny, CoversEveryone), "the deny list covers a whole address family")
	warn(p.ProofOfWork == nil && slices.ContainsFunc(p.Rules, func(r sqlthrottle.Rule) bool { return r.Challenge }),
		"proof_of_work is off, so the app must run the challenges itself")
	warn(!slices.ContainsFunc(p.Rules, ForEveryLogin), "every rule is for an action or for headless logins, so none limits a browser's login")
	warn(p.Devices != nil && p.Devices.Room && !p.Devices.Addresses, "devices.room has no effect without devices.addresses")
	warn(p.ForgiveStale && !p.Forgive, "forgive_stale has no effect without forgive")
	warn(p.LoginsPerSecond > 20, fmt.Sprintf("logins_per_second multiplies the limits by global by %g", float64(p.LoginsPerSecond)/20))
	warn(p.OnOutage == sqlthrottle.OutageAllow, "nothing is limited while the database is down")
	return warnings
}

// InPlaceOfChallenges returns the rules that a headless login meets instead of a resolved policy's challenges.
func InPlaceOfChallenges(p sqlthrottle.Policy) ([]sqlthrottle.Rule, error) {
	headless, err := p.HeadlessRules()
	return slices.DeleteFunc(headless, func(r sqlthrottle.Rule) bool {
		written, isWritten := Find(p.Rules, r.Name)
		return isWritten && !written.Challenge
	}), err
}
