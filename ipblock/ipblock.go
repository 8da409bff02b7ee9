// Package ipblock maps the many spellings of an IP address to one client, finds
// the block of neighbours that it belongs to, and matches it against prefixes.
package ipblock

import (
	"cmp"
	"fmt"
	"net/netip"
	"strings"
)

// embedsIPv4 holds the IPv4-mapped and the well-known NAT64 range.
var embedsIPv4 = [...]netip.Prefix{
	netip.MustParsePrefix("::ffff:0:0/96"),
	netip.MustParsePrefix("64:ff9b::/96"),
}

// Canonical drops the zone, and turns an IPv4-mapped or NAT64 address into the
// IPv4 address that it carries.
func Canonical(addr netip.Addr) netip.Addr {
	addr = addr.WithZone("")
	for _, p := range embedsIPv4 {
		if p.Contains(addr) {
			b := addr.As16()
			return netip.AddrFrom4([4]byte(b[12:]))
		}
	}
	return addr
}

// Parse reads a canonical address from text that may carry brackets, a zone or
// a port. Without brackets, "2001:db8::1:443" is an address with no port.
func Parse(s string) (netip.Addr, error) {
	host := strings.TrimSpace(s)
	if strings.HasPrefix(host, "[") && strings.HasSuffix(host, "]") {
		host = host[1 : len(host)-1]
	}
	if addr, err := netip.ParseAddr(host); err == nil {
		return Canonical(addr), nil
	}
	if hostPort, err := netip.ParseAddrPort(host); err == nil {
		return Canonical(hostPort.Addr()), nil
	}
	return netip.Addr{}, fmt.Errorf("%.64q is not an IP address", s)
}

// ParsePrefix reads a canonical prefix from CIDR notation or a single address.
func ParsePrefix(s string) (netip.Prefix, error) {
	if p, err := netip.ParsePrefix(strings.TrimSpace(s)); err == nil {
		return CanonicalPrefix(p), nil
	}
	if addr, err := Parse(s); err == nil && !strings.Contains(s, "/") {
		return netip.PrefixFrom(addr, addr.BitLen()), nil
	}
	return netip.Prefix{}, fmt.Errorf("%.64q is not an IP address or a prefix such as 192.0.2.0/24", s)
}

// CanonicalPrefix clears the host bits, and turns a prefix inside the
// IPv4-mapped or NAT64 range into the IPv4 prefix that it covers.
func CanonicalPrefix(p netip.Prefix) netip.Prefix {
	if addr := Canonical(p.Addr()); addr.Is4() && p.Addr().Is6() && p.Bits() >= 96 {
		p = netip.PrefixFrom(addr, p.Bits()-96)
	}
	return p.Masked()
}

// Lengths says how many leading bits make one client and one block. A zero
// field takes its default.
type Lengths struct {
	AddressV4 int `json:"address_v4,omitempty"` // default 32
	AddressV6 int `json:"address_v6,omitempty"` // default 128
	BlockV4   int `json:"block_v4,omitempty"`   // default 24
	BlockV6   int `json:"block_v6,omitempty"`   // default 64
}

// Address returns the prefix that counts as the client at addr. It is invalid
// if addr is, or if the length does not fit the address family.
func (l Lengths) Address(addr netip.Addr) netip.Prefix {
	return mask(addr, cmp.Or(l.AddressV4, 32), cmp.Or(l.AddressV6, 128))
}

// Block is like [Lengths.Address], for the block around addr.
func (l Lengths) Block(addr netip.Addr) netip.Prefix {
	return mask(addr, cmp.Or(l.BlockV4, 24), cmp.Or(l.BlockV6, 64))
}

func mask(addr netip.Addr, v4, v6 int) netip.Prefix {
	addr = Canonical(addr)
	if addr.Is4() {
		return netip.PrefixFrom(addr, v4).Masked()
	}
	return netip.PrefixFrom(addr, v6).Masked()
}
