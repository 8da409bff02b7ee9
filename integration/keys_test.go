package integration

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/sqlthrottle/go/ipblock"
	"github.com/sqlthrottle/go/sqlthrottle"
)

func perAccount(limit int) rule {
	return rule{Name: "account", By: sqlthrottle.ByAccount, Limit: limit, Window: time.Hour}
}

func perAddress(limit int) rule {
	return rule{Name: "address", By: sqlthrottle.ByAddress, Limit: limit, Window: time.Hour}
}

func TestSpellingsOfOneNameShareACount(t *testing.T) {
	long := strings.Repeat("x", 10_000)
	people := [][]string{
		{"alice", "ALICE", " alice ", "aⓛice", "ａｌｉｃｅ", "al\u200bice", "ali\u00adce", "\talice\u00a0", "\u202ealice"},
		{"\u00e9lodie", "e\u0301lodie", "ÉLODIE", "elodie"},
		{"straße", "STRASSE"},
		{"ὀδυσσεύς", "ΟΔΥΣΣΕΥΣ"},
		{"alice2"},
		{long + "a", strings.ToUpper(long) + "A"},
		{long + "b"},
		{"nul\x00byte"},
		{"bad\xff\xfeutf8"},
		{"😀"},
		{"😎"},
		{"李"},
		{`'); DROP TABLE login_log; --`},
		{`back\slash "quoted" {a,b} ? $1 %_`},
	}
	each(t, rules(perAccount(1)), func(_ *testing.T, s *site) {
		for i, spellings := range people {
			s.fail(1, as(spellings[0], stranger(i)))
		}
		s.restart()
		for _, spellings := range people {
			for _, name := range spellings {
				s.advance(time.Second) // past any remembered refusal
				s.want(from(name, home), sqlthrottle.Refuse, "account")
			}
		}
	})
}

func TestEmptyNameCountsAgainstNoAccount(t *testing.T) {
	each(t, rules(
		perAccount(1), perAddress(3),
		rule{By: sqlthrottle.ByAccount, Count: sqlthrottle.Blocks, Limit: 1, Window: time.Hour},
		rule{By: sqlthrottle.ByAccountAddress, Limit: 1, Window: time.Hour},
	), func(_ *testing.T, s *site) {
		for i := range 9 {
			s.fail(3, as([]string{"", "  ", "\u200b"}[i%3], stranger(i)))
		}
		s.wantRefused(as("", stranger(0)), "address", time.Hour)
		s.wantAllowed(from("", home))
	})
}

func TestLookAlikeAccountVouchesForNothing(t *testing.T) {
	cfg := rules(
		rule{Name: "streak", By: sqlthrottle.ByAccount, Count: sqlthrottle.Consecutive, Limit: 3},
		rule{Name: "backoff", By: sqlthrottle.ByAccountAddress, Backoff: &sqlthrottle.Backoff{}},
	)
	cfg.Policy.Devices = &sqlthrottle.Devices{}
	each(t, cfg, func(t *testing.T, s *site) {
		victim, own := from("alice", cafe), from("álice", cafe)
		s.fail(1, victim)
		s.succeed(own)
		s.fail(1, victim)
		s.wantRefused(victim, "backoff", 2*time.Second)
		s.advance(2 * time.Second)
		victim.DeviceToken = s.succeed(own)

		equal(t, "Trusted", s.guess(victim).Trusted, false)
		s.want(from("alice", office), sqlthrottle.Refuse, "streak")

		// Nor does a success on the look-alike's own trusted device lift it.
		own.DeviceToken = victim.DeviceToken
		s.succeed(own)
		s.advance(time.Minute)
		s.want(victim, sqlthrottle.Refuse, "streak")
	})
}

func TestAccountKeyJoinsNames(t *testing.T) {
	each(t, rules(rule{Name: "streak", By: sqlthrottle.ByAccount, Count: sqlthrottle.Consecutive, Limit: 2}), func(_ *testing.T, s *site) {
		short, long, other := from("bob", home), from("bob@example.com", office), from("bob", home)
		short.Account, long.Account, other.Account = "id-7", "id-7", "id-8"
		s.fail(1, short)
		s.succeed(long)
		s.fail(1, short)
		s.fail(1, long)
		s.want(short, sqlthrottle.Refuse, "streak")
		s.wantAllowed(other)
	})
}

func TestOwnNormaliser(t *testing.T) {
	cfg := rules(perAccount(1))
	cfg.Normalize = func(name string) string { return strings.TrimSuffix(name, "@example.com") }
	each(t, cfg, func(_ *testing.T, s *site) {
		s.fail(1, from("bob", home))
		s.wantRefused(from("bob@example.com", office), "account", time.Hour)
		s.wantAllowed(from("BOB", office))
	})
}

func TestAddressesAndBlocks(t *testing.T) {
	for _, tc := range []struct {
		name                        string
		lengths                     ipblock.Lengths
		same                        []string
		neighbour, third, elsewhere string
	}{
		{"IPv4", ipblock.Lengths{}, []string{"::ffff:192.0.2.1", "::ffff:c000:201", "64:ff9b::c000:201", "192.0.2.1"}, "64:ff9b::c000:2ff", "192.0.2.7", "::ffff:198.51.100.1"},
		{"IPv6", ipblock.Lengths{}, []string{"2001:db8::1", "2001:DB8:0:0::1"}, "2001:db8::ffff:0:0:2", "2001:db8::3", "2001:db8:0:1::1"},
		{"zone", ipblock.Lengths{}, []string{"fe80::1%eth0", "fe80::1%eth1", "fe80::1"}, "fe80::2%eth0", "fe80::3", "::1"},
		{"wider IPv4", ipblock.Lengths{AddressV4: 30, BlockV4: 16}, []string{"10.1.0.1", "10.1.0.3"}, "10.1.200.1", "10.1.0.4", "10.2.0.1"},
		{"wider IPv6", ipblock.Lengths{AddressV6: 64, BlockV6: 48}, []string{"2001:db8::1", "2001:db8::2"}, "2001:db8:0:1::1", "2001:db8:0:ffff::1", "2001:db8:1::1"},
	} {
		t.Run(tc.name, func(t *testing.T) {
			cfg := rules(perAddress(1), rule{Name: "block", By: sqlthrottle.ByBlock, Limit: 2, Window: time.Minute})
			cfg.Policy.Prefixes = tc.lengths
			each(t, cfg, func(_ *testing.T, s *site) {
				s.fail(1, from("alice", tc.same[0]))
				for i, addr := range tc.same {
					s.wantRefused(from(fmt.Sprint(i), addr), "address", time.Hour)
				}
				s.fail(1, from("alice", tc.neighbour))
				s.wantRefused(from("alice", tc.third), "block", time.Minute)
				s.wantAllowed(from("alice", tc.elsewhere))
			})
		})
	}
}

func TestNoAddressIsAnError(t *testing.T) {
	each(t, sqlthrottle.Config{}, func(t *testing.T, s *site) {
		if _, err := s.Begin(s.ctx, login{Username: "alice"}); !errors.Is(err, sqlthrottle.ErrNoAddress) {
			t.Errorf("Begin: %v, want ErrNoAddress", err)
		}
		equal(t, "rows", s.rows("1 = 1"), 0)
	})
}
