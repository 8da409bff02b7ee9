package console

import (
	"fmt"
	"net/http"
	"net/netip"
	"net/url"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/sqlthrottle/go/internal/testkit/night"
	"github.com/sqlthrottle/go/internal/testkit/testdb"
	"github.com/sqlthrottle/go/sqlthrottle"
)

// press sends the form of a page that has the button, as a browser would.
func (r *rig) press(link, button string) {
	r.tb.Helper()
	page := r.send("admin", link, "")
	for _, form := range formPattern.FindAllStringSubmatch(page.Body.String(), -1) {
		if form[2] != button {
			continue
		}
		action := strings.NewReplacer("&amp;", "&", "&#43;", "+").Replace(form[1])
		if answer := r.send("admin", action, "reason=ticket+7&for=1h"); answer.Code != http.StatusSeeOther {
			r.tb.Fatalf("%s: got %d: %s", button, answer.Code, textOf(answer))
		}
		return
	}
	r.tb.Fatalf("%s has no button %q: %s", link, button, textOf(page))
}

var formPattern = regexp.MustCompile(`(?s)method="post" action="([^"]*)".*?<button[^>]*>([^<]*)</button>`)

func TestTheNightIsToldTruly(t *testing.T) {
	r := newRig(t, nil)
	r.must(night.Play(t.Context(), r.throttle, r.clock, night.Morning))
	r.shows("", "No attack is on.", "On the site, from Tue 12 Mar 02:1", "On the account admin", "3 sign-ins may have used a stolen password",
		night.Victims[0], night.Victims[1], night.Victims[2], night.Guesser.String(), night.Customer+" from "+night.CustomerAddr.String())
	r.shows("?span=hour", "There was none on the site as a whole in the last hour", "!"+night.Victims[0])
	r.shows("?page=attempts&only=risky", night.Victims[0], "!"+night.Customer)
	r.shows("?page=attempts&since=2030-03-12T05:30:00Z&until=2030-03-12T05:31:00Z", night.Guesser.String(), "!Older")
	r.shows("?q="+night.Customer, "Refused at some addresses", "Rule backoff", "Unlock the account")

	older := regexp.MustCompile(`href="([^"]*)" rel="next"`).FindStringSubmatch(r.send("admin", "?page=attempts", "").Body.String())
	if older == nil {
		t.Fatal("the first page of attempts has no link to the second")
	}
	r.shows(strings.ReplaceAll(older[1], "&amp;", "&"), "Back to the newest", "Signed in", "!08:49:00")
}

// stuff has strangers fail on one name after another, from a few addresses.
func (r *rig) stuff(attempts int) {
	for i := range attempts {
		r.wait(2 * time.Second)
		r.try(from(fmt.Sprint("user", i), fmt.Sprint("203.0.113.", 1+i%25)), false)
	}
	r.must(r.throttle.Flush(r.tb.Context()))
}

// calm gives the site a usual day's baseline.
func (r *rig) calm() {
	for range 24 {
		r.try(from("regular", "192.0.2.1"), true)
		r.must(r.throttle.Flush(r.tb.Context()))
		r.wait(15 * time.Minute)
	}
}

func TestAnAttackBeginsAndEnds(t *testing.T) {
	r := newRig(t, nil)
	r.calm()
	r.shows("", "No attack is on.")
	r.stuff(200)
	r.shows("", "An attack is on, since Sun 10 Mar 14:5", "still on")
	r.wait(2 * time.Hour)
	r.shows("", "No attack is on.", "The last one ran from Sun 10 Mar 14:5")
}

func TestAnAttackOnANewSiteIsSeen(t *testing.T) {
	r := newRig(t, nil, func(cfg *sqlthrottle.Config) { cfg.Policy.Risk = nil })
	r.stuff(200)
	r.shows("", "An attack is on", "the policy does not look for them")
}

func TestSingleAttemptsDoNotPadTheTopLists(t *testing.T) {
	r := newRig(t, nil)
	r.stuff(3)
	r.shows("", "user1", "203.0.113.2", "!are left out")
	r.lockOut(from("alice", "192.0.2.7"))
	r.wait(time.Minute)
	r.shows("", "Names with only one such attempt are left out", "Addresses with only one", "!user1", "!203.0.113.2")
}

func TestARevocationReadsWellInBothLists(t *testing.T) {
	r := newRig(t, nil)
	r.try(from("alice", "192.0.2.7"), true)
	r.press("?name=alice", "Revoke all devices")
	r.shows("?name=alice", "Revoked trust (all devices and addresses)")
	r.shows("?page=acts", "Revoked trust for alice")
}

func TestACustomerIsLetBackIn(t *testing.T) {
	testdb.Each(t, func(t *testing.T, db *testdb.DB) {
		r := newRig(t, db.DB)
		alice := from("alice", "192.0.2.7")
		r.lockOut(alice)
		r.shows("?q=+Alice+", "Refused at some addresses until", "which is in 2 minutes", "Wrong name or password")
		r.press("?name=alice", "Unlock the account")
		if got := r.verdict(alice); got != sqlthrottle.Allow {
			t.Errorf("after the unlock, she meets %s", got)
		}
		r.shows("?q=alice", "Not blocked. It was refused at")
		r.shows("?page=acts", "Unlocked alice sam ticket 7")
	})
}

func TestANameLeadsToTheAppsOwnAccount(t *testing.T) {
	r := newRig(t, nil)
	alice := from("alice@example.com", "192.0.2.7")
	alice.Account = "4711"
	r.try(alice, true)
	alice.Addr = netip.MustParseAddr("198.51.100.7")
	r.lockOut(alice)
	r.shows("?q=4711", "account key", "Refused")
	r.shows("?q=alice@example.com", "account 4711", "Refused", "Address 192.0.2.7")
	r.press("?name=alice@example.com", "Unlock the account")
	if got := r.verdict(alice); got != sqlthrottle.Allow {
		t.Errorf("after the unlock, she meets %s", got)
	}
}

func TestANameLeadsToAPrivateAccountKey(t *testing.T) {
	r := newRig(t, nil, func(cfg *sqlthrottle.Config) { cfg.PrivacyKey = cfg.Secret })
	alice := from("alice", "192.0.2.7")
	alice.Account = "4711"
	r.try(alice, true)
	alice.Addr = netip.MustParseAddr("198.51.100.7")
	r.lockOut(alice)
	r.shows("?q=alice", "Refused", "Look up that key", "Wrong name or password", "!Revoke", "!could not be read")
	r.shows("?q=4711", "Refused", "Revoke all devices")
	r.press("?name=alice", "Unlock the account")
	if got := r.verdict(alice); got != sqlthrottle.Allow {
		t.Errorf("after the unlock, she meets %s", got)
	}
}

func TestWhoeverIsHeldBackCanBeUnlockedFromTheFirstPage(t *testing.T) {
	for name, change := range map[string]func(*sqlthrottle.Config){
		"no history": func(cfg *sqlthrottle.Config) { cfg.History = 0 },
		"private":    func(cfg *sqlthrottle.Config) { cfg.PrivacyKey = cfg.Secret },
	} {
		r := newRig(t, nil, change)
		alice := from("alice", "192.0.2.7")
		alice.Account = "4711"
		r.lockOut(alice)
		why := regexp.MustCompile(`href="(\?key=%23([0-9a-f]{8})[^"]*)">why`).FindStringSubmatch(r.send("admin", "", "").Body.String())
		if why == nil {
			t.Fatalf("%s: the first page does not lead to her key", name)
		}
		r.shows(why[1], "Refused until", "Rule backoff")
		r.press(why[1], "Unlock #"+why[2])
		if r.verdict(alice) == sqlthrottle.Refuse {
			t.Errorf("%s: she is still refused", name)
		}
	}
}

func TestWhatNamesNobodyIsNotBlamedOnTheDatabase(t *testing.T) {
	r := newRig(t, nil)
	for _, link := range []string{"?name=%E2%80%8B", "?key=x", "?page=attempts&from=x"} {
		r.shows(link, "cannot be looked up", "!database", "!Not blocked")
	}
}

func TestAnyNameCanBeFoundAndUnlocked(t *testing.T) {
	for _, name := range []string{"192.0.2.200", "#0123456789abcdef", `CORP\alice`, "zw\u200cnj", "two\nlines", "a&on.name=b", strings.Repeat("long", 50)} {
		r := newRig(t, nil)
		login := from(name, "192.0.2.7")
		r.lockOut(login)
		// The address's page lists the name, with the link that a person would follow.
		link := regexp.MustCompile(`(?s)id="attempts".*?href="(\?(?:name|key)=[^"]*)"`).FindStringSubmatch(r.send("admin", "?address=192.0.2.7", "").Body.String())
		if link == nil {
			t.Fatalf("%.30q is not listed", name)
		}
		r.shows(link[1], "Wrong name or password")
		r.press("?name="+url.QueryEscape(name), "Unlock the account")
		if got := r.verdict(login); got != sqlthrottle.Allow {
			t.Errorf("after the unlock, %.30q meets %s", name, got)
		}
	}
}

func TestAddressesAndRanges(t *testing.T) {
	r := newRig(t, nil)
	visitor := from("alice", "2001:db8:1:2::7")
	r.try(visitor, false)
	r.shows("?q=2001:db8:1:2::9", "Not blocked", "alice", "Unlock 2001:db8:1:2::/64", "Ban 2001:db8:1:2::/64", "Ban 2001:db8:1::/48")
	r.shows("?q=2001:db8::/32", "No rule counts by a range of this size", "Ban 2001:db8::/32")
	r.shows("?q=::/0", "!Ban ::/0")
	r.press("?address=2001:db8::/32", "Ban 2001:db8::/32")
	r.shows("?q=alice+2001:db8:1:2::7", "Refused until", "Rule ban", "End the ban on 2001:db8::/32")
	r.press("", "End the ban")
	r.shows("?page=acts", "Banned 2001:db8::/32 for 1 hour sam ticket 7", "Ended the ban on 2001:db8::/32 sam")
	if got := r.verdict(visitor); got != sqlthrottle.Allow {
		t.Errorf("after the ban, she meets %s", got)
	}
}

func TestAnActionIsUnlockedApartFromLogins(t *testing.T) {
	r := newRig(t, nil, func(cfg *sqlthrottle.Config) {
		cfg.Policy.Rules = append(cfg.Policy.Rules, sqlthrottle.Rule{By: sqlthrottle.ByAddress, Limit: 1, Window: time.Hour, Action: "sign-up"})
	})
	signUp := from("", "192.0.2.7")
	signUp.Action = "sign-up"
	r.try(signUp, false)
	r.shows("?q=192.0.2.7", "Refused for 60 minutes", "For the action sign-up")
	r.press("?address=192.0.2.7", "Unlock 192.0.2.7 for sign-up")
	if got := r.verdict(signUp); got != sqlthrottle.Allow {
		t.Errorf("after the unlock, the sign-up meets %s", got)
	}
}

func TestPolicySaysWhatATrialWouldHaveStopped(t *testing.T) {
	r := newRig(t, nil, func(cfg *sqlthrottle.Config) {
		cfg.Policy = sqlthrottle.Policy{Rules: []sqlthrottle.Rule{
			{Name: "strict", By: sqlthrottle.ByAccount, Limit: 2, Window: time.Hour, ReportOnly: true},
			{Name: "lax", By: sqlthrottle.ByAddress, Limit: 5, Window: 90 * time.Minute},
		}}
	})
	for range 6 {
		r.try(from("alice", "192.0.2.7"), false)
	}
	r.shows("?page=policy", "would have stopped 3 logins", "strict For each account, refuses after 2 failures in 1 hour (report only). 3",
		"lax For each address, refuses after 5 failures in 1 hour 30 minutes. 1 refused")
	r.shows("?q=alice", "Would be refused")
}

func TestWhatIsMissingOrWrongIsSaid(t *testing.T) {
	alice := from("alice", "192.0.2.7")
	unlocks := func(r *rig) {
		r.press("?name=alice", "Unlock the account")
		if got := r.verdict(alice); got != sqlthrottle.Allow {
			r.tb.Errorf("after the unlock, she meets %s", got)
		}
	}
	t.Run("history off", func(t *testing.T) {
		r := newRig(t, nil, func(cfg *sqlthrottle.Config) { cfg.History = 0 })
		r.lockOut(alice)
		r.shows("", "History is off", "Failed 8", "Top targets in the last hour", "alice")
		r.shows("?page=acts", "History is off", "!Nobody has done anything")
		r.shows("?q=alice", "History is off", "Refused")
		unlocks(r)
	})
	t.Run("private", func(t *testing.T) {
		r := newRig(t, nil, func(cfg *sqlthrottle.Config) { cfg.PrivacyKey = cfg.Secret })
		r.lockOut(alice)
		for _, link := range []string{"", "?page=attempts"} {
			r.shows(link, "are private", "!alice", "!192.0.2.7")
		}
		r.shows("?q=alice", "Refused", "Wrong name or password")
		unlocks(r)
	})
	t.Run("not migrated", func(t *testing.T) {
		db := testdb.SQLite(t)
		r := newRig(t, withoutHistoryTables(t, db))
		r.lockOut(alice)
		r.shows("", "It is not known whether an attack is on", "tables are missing", "alice")
		r.shows("?page=attempts", "tables are missing")
		unlocks(r)
	})
	t.Run("database down", func(t *testing.T) {
		db := testdb.SQLite(t)
		r := newRig(t, db.DB)
		r.must(db.Close())
		for _, link := range everyPage {
			r.shows(link, "The database could not be read", "!No attack is on", "!Not blocked")
		}
		if answer := r.send("admin", "?do=unlock&on.name=alice", "reason=x"); answer.Code != http.StatusInternalServerError {
			t.Errorf("an unlock got %d: %s", answer.Code, textOf(answer))
		}
	})
	t.Run("no protection and no pruner", func(t *testing.T) {
		r := newRig(t, nil, func(cfg *sqlthrottle.Config) { cfg.Policy.ReportOnly = true })
		r.try(alice, false)
		r.shows("", "Logins are not protected", "!pruner", "!No login was seen")
		r.wait(100 * 24 * time.Hour)
		r.shows("", "The pruner has never run", "No login was seen")
	})
}
