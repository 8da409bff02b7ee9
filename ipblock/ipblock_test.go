package ipblock_test

import (
	"math/rand/v2"
	"net/netip"
	"testing"

	"github.com/sqlthrottle/go/ipblock"
)

func TestParse(t *testing.T) {
	for text, want := range map[string]string{
		"192.0.2.1":            "192.0.2.1",
		"::ffff:192.0.2.1":     "192.0.2.1",
		"::ffff:c000:201":      "192.0.2.1",
		"64:ff9b::c000:201":    "192.0.2.1",
		"64:ff9b:1::c000:201":  "64:ff9b:1::c000:201",
		"192.0.2.10:50001":     "192.0.2.10",
		"[fe80::1%eth0]:51000": "fe80::1",
		"[::1]":                "::1",
		"[2001:db8::1]:443":    "2001:db8::1",
		"2001:db8::1:443":      "2001:db8::1:443",
	} {
		if got, err := ipblock.Parse(text); err != nil || got.String() != want {
			t.Errorf("Parse(%q) = %v, %v; want %s", text, got, err, want)
		}
	}
	for _, text := range []string{"", "@", "unknown", "[", "[]", "192.0.2", "192.0.2.1:x", "192.0.2.0/24"} {
		if got, err := ipblock.Parse(text); err == nil {
			t.Errorf("Parse(%q) = %v; want an error", text, got)
		}
	}
}

func TestParsePrefix(t *testing.T) {
	for text, want := range map[string]string{
		"192.0.2.9/24":         "192.0.2.0/24",
		"192.0.2.9":            "192.0.2.9/32",
		"::ffff:192.0.2.0/120": "192.0.2.0/24",
		"64:ff9b::/96":         "0.0.0.0/0",
		"64:ff9b::/64":         "64:ff9b::/64",
		"192.0.2.0/33":         "invalid Prefix",
		"fe80::%eth0/64":       "invalid Prefix",
	} {
		if got, err := ipblock.ParsePrefix(text); got.String() != want || (err == nil) != got.IsValid() {
			t.Errorf("ParsePrefix(%q) = %v, %v; want %s", text, got, err, want)
		}
	}
}

func TestLengths(t *testing.T) {
	wide := ipblock.Lengths{AddressV6: 64, BlockV4: 16, BlockV6: 48}
	for _, c := range []struct {
		lengths              ipblock.Lengths
		addr, address, block string
	}{
		{ipblock.Lengths{}, "::ffff:198.51.100.1", "198.51.100.1/32", "198.51.100.0/24"},
		{ipblock.Lengths{}, "2001:db8:1:2::3%eth0", "2001:db8:1:2::3/128", "2001:db8:1:2::/64"},
		{wide, "198.51.100.1", "198.51.100.1/32", "198.51.0.0/16"},
		{wide, "2001:db8:1:2::3", "2001:db8:1:2::/64", "2001:db8:1::/48"},
	} {
		addr := netip.MustParseAddr(c.addr)
		if address, block := c.lengths.Address(addr), c.lengths.Block(addr); address.String() != c.address || block.String() != c.block {
			t.Errorf("%+v on %s: got %v and %v, want %s and %s", c.lengths, c.addr, address, block, c.address, c.block)
		}
	}
}

func TestSetAgreesWithAScan(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	addr := func() netip.Addr {
		if random.IntN(2) == 0 {
			return netip.AddrFrom4([4]byte{byte(random.IntN(4)), 0, 0, byte(random.IntN(4))})
		}
		return netip.AddrFrom16([16]byte{0: byte(random.IntN(4)), 15: byte(random.IntN(4))})
	}
	for range 2000 {
		var prefixes []netip.Prefix
		for range random.IntN(6) {
			a := addr()
			prefixes = append(prefixes, netip.PrefixFrom(a, random.IntN(a.BitLen()+1)))
		}
		a := addr()
		var want netip.Prefix
		for _, p := range prefixes {
			if p.Contains(a) && p.Bits() > want.Bits() {
				want = p.Masked()
			}
		}
		if got, ok := ipblock.NewSet(prefixes...).Match(a); got != want || ok != want.IsValid() {
			t.Fatalf("%v in %v: got %v, want %v", a, prefixes, got, want)
		}
	}
}

func TestPrivate(t *testing.T) {
	private := ipblock.NewSet(ipblock.Private()...)
	for text, want := range map[string]bool{"fe80::1%eth0": true, "::ffff:10.1.2.3": true, "100.64.0.1": false, "2001:db8::1": false} {
		if got := private.Contains(netip.MustParseAddr(text)); got != want {
			t.Errorf("%s: got %v, want %v", text, got, want)
		}
	}
	if private.Contains(netip.Addr{}) {
		t.Error("the zero address is in a set")
	}
}

func FuzzParse(f *testing.F) {
	f.Add("[fe80::1%eth0]:51000")
	f.Add("64:ff9b::c000:201")
	f.Fuzz(func(t *testing.T, text string) {
		addr, err := ipblock.Parse(text)
		if err != nil {
			return
		}
		if again, err := ipblock.Parse(addr.String()); err != nil || again != addr || addr.Zone() != "" || addr.Is4In6() {
			t.Errorf("%q gave %v, which is not canonical", text, addr)
		}
	})
}
