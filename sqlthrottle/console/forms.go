package console

import (
	"cmp"
	"net/netip"
	"slices"
	"strings"

	"github.com/sqlthrottle/go/sqlthrottle"
)

// A form offers one act, and asks for its reason.
type form struct {
	// Link says which act, on whom, and which page to go back to. A browser would
	// change the line breaks of a name in a hidden field, and leaves a link alone.
	Link   string
	Button string
	Effect string
	// Lengths has the times that a ban can last.
	Lengths []banLength
	Grave   bool
}

// newForm returns nil for a visitor who may only look. more are further parameters of the link.
func newForm(v visit, back subject, deed string, on subject, button string, more ...string) *form {
	if !v.Act {
		return nil
	}
	params := slices.Concat([]string{"do", deed}, on.params("on."), more)
	return &form{Link: back.link(params...), Button: button, Effect: deeds[deed].effect}
}

func (s *subjectReader) form(deed string, on subject, button string, more ...string) *form {
	return newForm(s.visit, s.view.subject, deed, on, button, more...)
}

// account is the page's subject without its address.
func (s *subjectReader) account() subject { return subject{Name: s.view.Name, Account: s.view.Account} }

func (s *subjectReader) remedy(r sqlthrottle.Remedy) remedy {
	found := remedy{Text: r.Text, Warning: r.Warning, Rules: liftedRules(r)}
	switch {
	case r.Unlock != nil:
		on := subjectFor(*r.Unlock)
		if on.hasAccount() && on.Account == s.view.Account {
			on.Name = s.view.Name // so that the record of the act has it
		}
		found.Form = s.unlockForm(on, r.Unlock.Action)
		found.Text = s.unlockButton(on, r.Unlock.Action) + "."
	case r.Unban.IsValid():
		found.Form = s.form("unban", subject{Address: r.Unban.String()}, "End the ban on "+prefixText(r.Unban))
	}
	return found
}

// liftedRules leaves out the limits of headless logins, which most sites do not have, unless they are all that a remedy lifts.
func liftedRules(r sqlthrottle.Remedy) string {
	if r.Unlock == nil {
		return ""
	}
	names := slices.DeleteFunc(slices.Clone(r.Rules), func(name string) bool { return strings.HasPrefix(name, "headless-") })
	if len(names) == 0 {
		names = r.Rules
	}
	return strings.Join(names, " and ")
}

func (s *subjectReader) unlockForm(on subject, action string) *form {
	return s.form("unlock", on, s.unlockButton(on, action), "action", action)
}

func (s *subjectReader) unlockButton(on subject, action string) string {
	text := "Unlock " + on.Address
	addr, err := netip.ParseAddr(on.Address)
	switch {
	case on.hasAccount() || (on.Key != "" && on.Key == s.view.HiddenAccount):
		text = "Unlock the account"
	case err == nil: // in IPv6, what counts as one address is a range
		text = "Unlock " + prefixText(s.policy.Prefixes.Address(addr))
	case on.Key != "":
		text = "Unlock " + shortDigest(on.Key)
	}
	if action != "" {
		text += " for " + action
	}
	return text
}

func (s *subjectReader) vouchForm(r sqlthrottle.Record) *form {
	on := s.account()
	on.Address = r.Address
	if s.view.Address != "" { // the record's own may be a digest
		on.Address = s.view.Address
	}
	if _, err := on.prefix(); err != nil || r.Outcome != sqlthrottle.OutcomeSuccess {
		return nil
	}
	return s.form("vouch", on, "It was the owner")
}

func (s *subjectReader) revokeForm(client sqlthrottle.Client) *form {
	if !client.Trusted {
		return nil
	}
	return s.form("revoke", s.account(), "Revoke", "id", client.ID)
}

// addForms offers the acts that need no block to lift.
func (s *subjectReader) addForms() {
	if !s.visit.Act {
		return
	}
	add := func(f *form, grave bool) {
		f.Grave = grave
		isOffered := func(r remedy) bool { return r.Form != nil && r.Form.Link == f.Link }
		if !slices.ContainsFunc(s.view.Remedies, isOffered) {
			s.view.Forms = append(s.view.Forms, f)
		}
	}
	target := s.target()
	if key := cmp.Or(s.view.Key, s.view.HiddenAccount); key != "" {
		add(s.unlockForm(subject{Key: key}, ""), false)
	} else if s.view.hasAccount() {
		add(s.unlockForm(s.account(), ""), false)
		if s.policy.Devices != nil {
			add(s.form("revoke-all", s.account(), "Revoke all devices"), true)
		}
	}
	if place := subjectFor(sqlthrottle.Target{Addr: target.Addr, Block: target.Block}); place.Address != "" {
		add(s.unlockForm(place, ""), false)
	}

	prefix, _ := s.view.prefix()
	ranges := []netip.Prefix{prefix}
	if target.Addr.IsValid() {
		ranges = []netip.Prefix{s.policy.Prefixes.Address(target.Addr), s.policy.Prefixes.Block(target.Addr)}
	}
	for _, p := range slices.Compact(ranges) {
		if mayBan(p) {
			ban := s.form("ban", subject{Address: p.String()}, "Ban "+prefixText(p))
			ban.Lengths = banLengths
			add(ban, true)
		}
	}
}

// prefixText writes a single address without its length.
func prefixText(p netip.Prefix) string {
	if p.IsSingleIP() {
		return p.Addr().String()
	}
	return p.String()
}

type banRow struct {
	sqlthrottle.Ban
	Range string
	Unban *form
}

func newBanRows(v visit, back subject, bans []sqlthrottle.Ban) []banRow {
	var rows []banRow
	for _, ban := range bans {
		rows = append(rows, banRow{ban, prefixText(ban.Prefix), newForm(v, back, "unban", subject{Address: ban.Prefix.String()}, "End the ban")})
	}
	return rows
}
