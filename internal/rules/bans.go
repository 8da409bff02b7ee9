package rules

import "net/netip"

// Wider bans than these are more often a slip, such as /2 for /24, than meant.
const (
	WidestBanV4 = 8
	WidestBanV6 = 16
)

// IsTooWideToBan reports whether a prefix is a large part of the internet.
func IsTooWideToBan(p netip.Prefix) bool {
	return p.Bits() < WidestBanV4 || p.Addr().Is6() && p.Bits() < WidestBanV6
}
