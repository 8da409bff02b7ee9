package console

import (
	"fmt"
	"net/netip"
	"net/url"
	"strings"

	"github.com/sqlthrottle/go/ipblock"
	"github.com/sqlthrottle/go/sqlthrottle"
)

// A subject is whom a page or an act is about, as a link gives it. Links say which
// field they mean, because a name can be spelt like an address or a digest.
type subject struct {
	Name, Account string
	// Address is an address or a prefix.
	Address string
	// Key is a digest that stands for a name or an address.
	Key string
}

// subjectOf reads the parameters whose names begin with prefix.
func subjectOf(query url.Values, prefix string) subject {
	return subject{
		Name:    query.Get(prefix + "name"),
		Account: query.Get(prefix + "account"),
		Address: query.Get(prefix + "address"),
		Key:     query.Get(prefix + "key"),
	}
}

// params is the reverse of subjectOf, in the form that [link] takes.
func (s subject) params(prefix string) []string {
	return []string{prefix + "name", s.Name, prefix + "account", s.Account, prefix + "address", s.Address, prefix + "key", s.Key}
}

// link leads to the subject's page, or to the first page if the subject is nobody.
func (s subject) link(more ...string) string { return link(append(s.params(""), more...)...) }

func (s subject) hasAccount() bool { return s.Name != "" || s.Account != "" }

// search guesses what was typed in the search box: an address, a digest, a name, or a name and then an address.
func search(text string) subject {
	text = strings.TrimSpace(text)
	isPrefix := func(text string) bool {
		_, err := ipblock.ParsePrefix(text)
		return err == nil
	}
	space := strings.LastIndex(text, " ")
	switch {
	case isPrefix(text):
		return subject{Address: text}
	case digestPattern.MatchString(text):
		return subject{Key: text}
	case space >= 0 && isPrefix(text[space+1:]):
		return subject{Name: strings.TrimSpace(text[:space]), Address: text[space+1:]}
	}
	return subject{Name: text}
}

// prefix returns the subject's addresses, which are not valid if it has none.
func (s subject) prefix() (netip.Prefix, error) {
	if s.Address == "" {
		return netip.Prefix{}, nil
	}
	prefix, err := ipblock.ParsePrefix(s.Address)
	if err != nil {
		return prefix, fmt.Errorf("%.60q is not an address or a range of addresses", s.Address)
	}
	return prefix, nil
}

// target returns the subject in the throttle's terms. It leaves out a range that
// is neither one address nor one block under the policy, since nothing counts by such a range.
func (s subject) target(policy sqlthrottle.Policy) (sqlthrottle.Target, error) {
	target := sqlthrottle.Target{Username: s.Name, Account: s.Account, Key: s.Key}
	prefix, err := s.prefix()
	switch {
	case !prefix.IsValid():
	case prefix.Bits() >= policy.Prefixes.Address(prefix.Addr()).Bits():
		target.Addr = prefix.Addr()
	case prefix == policy.Prefixes.Block(prefix.Addr()):
		target.Block = prefix
	}
	return target, err
}

// subjectFor is the reverse of [subject.target].
func subjectFor(target sqlthrottle.Target) subject {
	s := subject{Name: target.Username, Account: target.Account, Key: target.Key}
	switch {
	case target.Addr.IsValid():
		s.Address = target.Addr.String()
	case target.Block.IsValid():
		s.Address = target.Block.String()
	}
	return s
}

// A heading names a subject.
type heading struct{ Labels []label }

func (s subject) heading() heading {
	var h heading
	switch {
	case s.Name != "":
		h.Labels = append(h.Labels, textLabel(s.Name, subject{Name: s.Name, Account: s.Account}))
	case s.Account != "":
		h.Labels = append(h.Labels, textLabel(s.Account, subject{Account: s.Account}))
	}
	if s.Address != "" {
		h.Labels = append(h.Labels, addressLabel(s.Address))
	}
	if s.Key != "" {
		h.Labels = append(h.Labels, accountLabel(s.Key, ""))
	}
	return h
}
