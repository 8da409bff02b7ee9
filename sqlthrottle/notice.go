package sqlthrottle

import (
	"fmt"
	"net/netip"
	"strings"
	"time"
)

// A Notice is news that is fit to send to a person. [Config.OnNotice] gets each
// notice on one replica only.
type Notice struct {
	Kind NoticeKind
	Time time.Time
	// Username and Account name the account, as in a [Login]. The account of a
	// [NoticeAccountAttack] need not exist.
	Username, Account string

	// Addr, Device and Risks describe a sign-in.
	Addr   netip.Addr
	Device string
	Risks  []Risk

	// Since is when an attack began. Attempts is how many of the attack's attempts
	// have been seen so far: at an account, by this replica alone.
	Since    time.Time
	Attempts int
}

// A NoticeKind says what a [Notice] is of.
type NoticeKind string

// The kinds of notice.
const (
	// NoticeAccountAttack says that strangers have tried an account 30 times, or
	// 10 times from three blocks, and not got in. It comes at most once a day.
	NoticeAccountAttack NoticeKind = "account-attack"
	// NoticeNewDevice says that an account has signed in with no device token,
	// from an address that was not known for it. It needs [Policy.Devices], and
	// comes at most once a day for an account and an address.
	NoticeNewDevice NoticeKind = "new-device"
	// NoticeRiskySignIn takes NoticeNewDevice's place when the sign-in has risks.
	// It comes at the password, even if a second step is still to be passed.
	NoticeRiskySignIn NoticeKind = "risky-sign-in"
	// NoticeSiteAttack says that an [Attack] has begun, and NoticeSiteCalm that it is over.
	NoticeSiteAttack NoticeKind = "site-attack"
	NoticeSiteCalm   NoticeKind = "site-calm"
)

// String returns the notice in English sentences. They leave out the account's
// name, which is attackers' text, and so are safe to put in a mail or a chat.
func (n Notice) String() string {
	since := n.Since.UTC().Format("2006-01-02 15:04 UTC")
	switch n.Kind {
	case NoticeAccountAttack:
		return fmt.Sprintf("Somebody is trying to get into this account: at least %d attempts since %s.", n.Attempts, since)
	case NoticeNewDevice:
		return fmt.Sprintf("This account was signed in to from a new device, at the address %v.", n.Addr)
	case NoticeRiskySignIn:
		sentences := []string{fmt.Sprintf("Somebody at %v gave this account's right password, and may have stolen it.", n.Addr)}
		for _, risk := range n.Risks {
			sentences = append(sentences, risk.Reason())
		}
		return strings.Join(sentences, " ")
	case NoticeSiteAttack:
		return fmt.Sprintf("The site's logins are under attack: %d unsuccessful attempts by strangers since %s.", n.Attempts, since)
	case NoticeSiteCalm:
		return fmt.Sprintf("The attack on the site's logins that began at %s is over.", since)
	}
	return string(n.Kind)
}
