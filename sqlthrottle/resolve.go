package sqlthrottle

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/sqlthrottle/go/ipblock"
)

const (
	day = 24 * time.Hour
	// maxDuration keeps sums of times far from overflow.
	maxDuration = 3650 * day
	// maxLifetime is as long as browsers keep a cookie, and as long as a
	// revocation is kept.
	maxLifetime = 400 * day
)

// Resolve returns a deep copy of p with the defaults filled in, or a
// [*FieldError] for the first field that is wrong. [New] and
// [Throttle.SetPolicy] call it themselves.
func (p Policy) Resolve() (Policy, error) {
	p = p.clone()
	for i := range p.Rules {
		path := fmt.Sprintf("Rules[%d].", i)
		if err := resolveRule(path, &p.Rules[i], p.Rules[:i]); err != nil {
			return Policy{}, err
		}
	}
	if p.LoginsPerSecond < 0 || p.LoginsPerSecond > 1_000_000 {
		return Policy{}, fieldError("LoginsPerSecond", "must be from 0 to 1,000,000")
	}
	p.OnOutage = cmp.Or(p.OnOutage, OutageError)
	if !slices.Contains([]Outage{OutageError, OutageAllow, OutageLocal}, p.OnOutage) {
		return Policy{}, fieldError("OnOutage", "%.64q is not error, allow or local", p.OnOutage)
	}
	err := cmp.Or( // the first error
		resolveList("Allow", p.Allow),
		resolveList("Deny", p.Deny),
		resolveLengths(&p.Prefixes),
		p.Devices.resolve(),
		p.Risk.resolve(),
		p.ProofOfWork.resolve(),
	)
	if err != nil {
		return Policy{}, err
	}
	return p, nil
}

func (p Policy) clone() Policy {
	p.Rules = slices.Clone(p.Rules)
	for i := range p.Rules {
		p.Rules[i].Backoff = cloned(p.Rules[i].Backoff)
	}
	p.Allow = slices.Clone(p.Allow)
	p.Deny = slices.Clone(p.Deny)
	p.Devices = cloned(p.Devices)
	p.Risk = cloned(p.Risk)
	p.ProofOfWork = cloned(p.ProofOfWork)
	if work := p.ProofOfWork; work != nil {
		work.Kinds = slices.Clone(work.Kinds)
		work.Prices = canonicalPrices(work.Prices)
	}
	return p
}

// canonicalPrices copies prices. Of two spellings of one prefix, the dearer is kept.
func canonicalPrices(prices map[netip.Prefix]time.Duration) map[netip.Prefix]time.Duration {
	if prices == nil {
		return nil
	}
	canonical := map[netip.Prefix]time.Duration{}
	for prefix, price := range prices {
		prefix = ipblock.CanonicalPrefix(prefix)
		canonical[prefix] = max(price, canonical[prefix])
	}
	return canonical
}

func cloned[T any](p *T) *T {
	if p == nil {
		return nil
	}
	return new(*p)
}

func resolveList(field string, list []netip.Prefix) error {
	for i := range list {
		list[i] = ipblock.CanonicalPrefix(list[i])
		if !list[i].IsValid() {
			return fieldError(fmt.Sprintf("%s[%d]", field, i), "is not a valid prefix")
		}
	}
	return nil
}

func resolveLengths(l *ipblock.Lengths) error {
	l.AddressV4 = cmp.Or(l.AddressV4, 32)
	l.BlockV4 = cmp.Or(l.BlockV4, min(24, l.AddressV4))
	if err := checkLengths("V4", l.AddressV4, l.BlockV4, 32); err != nil {
		return err
	}
	l.AddressV6 = cmp.Or(l.AddressV6, 128)
	l.BlockV6 = cmp.Or(l.BlockV6, min(64, l.AddressV6))
	return checkLengths("V6", l.AddressV6, l.BlockV6, 128)
}

func checkLengths(family string, address, block, bits int) error {
	if address < 1 || address > bits {
		return fieldError("Prefixes.Address"+family, "must be from 1 to %d", bits)
	}
	if block < 1 || block > address {
		return fieldError("Prefixes.Block"+family, "must be from 1 to the address's length, %d", address)
	}
	return nil
}

func (d *Devices) resolve() error {
	if d == nil {
		return nil
	}
	d.Lifetime = cmp.Or(d.Lifetime, 180*day)
	d.Window = cmp.Or(d.Window, day)
	d.PerDevice = cmp.Or(d.PerDevice, 10)
	d.PerAccount = cmp.Or(d.PerAccount, max(50, d.PerDevice))
	switch {
	case d.Lifetime > maxLifetime:
		return fieldError("Devices.Lifetime", "must be at most 400 days, as long as browsers keep a cookie")
	case d.PerDevice < 1:
		return fieldError("Devices.PerDevice", "must be at least 1")
	case d.PerAccount < 1:
		return fieldError("Devices.PerAccount", "must be at least 1")
	}
	return cmp.Or(checkDuration("Devices.Lifetime", d.Lifetime), checkDuration("Devices.Window", d.Window))
}

func (w *ProofOfWork) resolve() error {
	if w == nil {
		return nil
	}
	w.MaxPrice = cmp.Or(w.MaxPrice, 2*time.Minute)
	w.Price = cmp.Or(w.Price, min(time.Second, w.MaxPrice))
	w.PressurePrice = cmp.Or(w.PressurePrice, min(8*time.Second, w.MaxPrice))
	w.HashRate = cmp.Or(w.HashRate, 4_000_000)
	if w.MaxPrice < time.Millisecond || w.MaxPrice > time.Hour {
		return fieldError("ProofOfWork.MaxPrice", "must be from 1ms to 1h")
	}
	if w.HashRate < 1 {
		return fieldError("ProofOfWork.HashRate", "must be at least 1")
	}
	if err := w.checkKinds(); err != nil {
		return err
	}
	err := cmp.Or(w.checkPrice("Price", w.Price), w.checkPrice("PressurePrice", w.PressurePrice))
	for prefix, price := range w.Prices {
		if !prefix.IsValid() {
			return fieldError("ProofOfWork.Prices", "holds a prefix that is not valid")
		}
		err = cmp.Or(err, w.checkPrice("Prices["+prefix.String()+"]", price))
	}
	return err
}

func (w *ProofOfWork) checkPrice(field string, price time.Duration) error {
	if price < time.Millisecond || price > w.MaxPrice {
		return fieldError("ProofOfWork."+field, "%v must be from 1ms to the highest price, %v", price, w.MaxPrice)
	}
	return nil
}

func checkDuration(field string, d time.Duration) error {
	if d < time.Millisecond || d > maxDuration {
		return fieldError(field, "must be from 1ms to 10 years, not %v", d)
	}
	return nil
}
