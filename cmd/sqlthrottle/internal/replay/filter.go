package replay

import (
	"context"
	"hash/maphash"
	"net/netip"

	"github.com/sqlthrottle/go/cmd/sqlthrottle/internal/loginlog"
	"github.com/sqlthrottle/go/ipblock"
	"github.com/sqlthrottle/go/sqlthrottle"
)

// filterBits makes a filter 2 MB.
const filterBits = 1 << 24

// A filter is a set of a fixed size. It may also claim a value that was never added.
type filter[T comparable] struct {
	seed maphash.Seed
	bits []byte
}

func newFilter[T comparable]() filter[T] {
	return filter[T]{maphash.MakeSeed(), make([]byte, filterBits/8)}
}

func (f filter[T]) add(value T) {
	bit := maphash.Comparable(f.seed, value) % filterBits
	f.bits[bit/8] |= 1 << (bit % 8)
}

func (f filter[T]) mayHave(value T) bool {
	bit := maphash.Comparable(f.seed, value) % filterBits
	return f.bits[bit/8]&(1<<(bit%8)) != 0
}

// addressesNearSuccess finds the addresses that ever succeed, or that fail on an
// account which does. The attempts of any other matter only to the site's totals.
func addressesNearSuccess(ctx context.Context, log *loginlog.Log, prefixes ipblock.Lengths) (filter[netip.Prefix], error) {
	accounts := newFilter[string]()
	addresses := newFilter[netip.Prefix]()
	for e, err := range log.All(ctx) {
		if err != nil {
			return addresses, err
		}
		if e.Success {
			accounts.add(sqlthrottle.NormalizeUsername(e.Username))
		}
	}
	for e, err := range log.All(ctx) {
		if err != nil {
			return addresses, err
		}
		if accounts.mayHave(sqlthrottle.NormalizeUsername(e.Username)) {
			addresses.add(prefixes.Address(e.Addr))
		}
	}
	return addresses, nil
}
