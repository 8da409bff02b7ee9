package ipblock

import (
	"net/netip"
	"slices"
)

// A Set is an immutable set of prefixes, safe for concurrent use. The zero Set
// is empty. A look-up costs one map access for each prefix length in the set.
type Set struct {
	prefixes map[netip.Prefix]bool
	lengths  []int // ascending
}

// NewSet returns the set of the valid prefixes given, in canonical form.
func NewSet(prefixes ...netip.Prefix) Set {
	s := Set{prefixes: make(map[netip.Prefix]bool, len(prefixes))}
	for _, p := range prefixes {
		if p = CanonicalPrefix(p); p.IsValid() {
			s.prefixes[p] = true
			s.lengths = append(s.lengths, p.Bits())
		}
	}
	slices.Sort(s.lengths)
	s.lengths = slices.Compact(s.lengths)
	return s
}

// Match returns the longest prefix that contains the canonical form of addr.
func (s Set) Match(addr netip.Addr) (netip.Prefix, bool) {
	for _, bits := range slices.Backward(s.lengths) {
		if p := mask(addr, bits, bits); s.prefixes[p] {
			return p, true
		}
	}
	return netip.Prefix{}, false
}

// Contains reports whether a prefix contains the canonical form of addr.
func (s Set) Contains(addr netip.Addr) bool {
	_, ok := s.Match(addr)
	return ok
}

// Private returns the loopback, link-local, RFC 1918 and unique local ranges.
// It leaves out 100.64.0.0/10, which carriers share among strangers.
func Private() []netip.Prefix {
	var prefixes []netip.Prefix
	for _, s := range []string{
		"10.0.0.0/8", "172.16.0.0/12", "192.168.0.0/16", "127.0.0.0/8", "169.254.0.0/16",
		"fc00::/7", "::1/128", "fe80::/10",
	} {
		prefixes = append(prefixes, netip.MustParsePrefix(s))
	}
	return prefixes
}
