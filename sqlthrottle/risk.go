package sqlthrottle

// A Risk is a reason to think that a right password is in a thief's hands. Tell
// the account's owner or an operator, but not the client.
type Risk string

// The risks. [RiskLimits] has their thresholds.
const (
	RiskAddress Risk = "stuffing-address"
	RiskAccount Risk = "guessed-account"
	RiskSite    Risk = "site-attack"
	// RiskHindsight is found only in the history, after the sign-in.
	RiskHindsight Risk = "later-stuffing"
)

// Reason returns the risk as an English sentence.
func (r Risk) Reason() string {
	switch r {
	case RiskAddress:
		return "The address has lately failed on several other accounts, more than its own people explain."
	case RiskAccount:
		return "Somebody has lately been guessing at this account's password."
	case RiskSite:
		return "Strangers are failing on this site far more than is usual."
	case RiskHindsight:
		return "The address failed on several other accounts within a day of this sign-in."
	}
	return string(r)
}

// RiskLimits says when a stranger's right password is risky. A zero field takes
// its default, and a negative count turns that risk off.
type RiskLimits struct {
	// Accounts is how many other accounts an address must have failed on in a
	// day, for [RiskAddress]. The address may fail on one more for every two
	// accounts that sign in from it ([Devices.Room]). The default is 4.
	Accounts int `json:"accounts,omitempty"`
	// Guesses is how many failures an account must have had in a day, for
	// [RiskAccount]. As many again from the client's own address, in the last
	// hour, are taken for typos. The default is 5.
	Guesses int `json:"guesses,omitempty"`
	// For [RiskSite], strangers must have failed over SiteFailures times in 15
	// minutes, and over SiteFactor times as often as is usual. An address counts
	// for at most three of those failures. The defaults are 20 and 3.
	SiteFailures int     `json:"site_failures,omitempty"`
	SiteFactor   float64 `json:"site_factor,omitempty"`
}
