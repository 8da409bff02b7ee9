package history

import (
	"hash/maphash"
	"maps"
	"slices"
)

// A loudest is a map of bounded size that keeps the keys which are counted most.
//
// Most keys in a flood come once. So while the map is full, a new key only leaves
// its hash in a slot. If the key comes again before another has taken that slot,
// the quieter half of the map makes room. The zero loudest, given a size, is ready.
type loudest[K comparable, V any] struct {
	size   int
	counts map[K]*counted[V]
	slots  []uint64
}

var seed = maphash.MakeSeed()

// A counted is a value, and how often its key has been counted.
type counted[V any] struct {
	n     int
	value V
}

// count counts a key once more. It returns nil if there is no room for the key yet.
func (l *loudest[K, V]) count(key K) *counted[V] {
	if c := l.counts[key]; c != nil {
		c.n++
		return c
	}
	n := 1
	if len(l.counts) >= l.size {
		if !l.comesAgain(key) {
			return nil
		}
		l.dropQuieterHalf()
		n = 2
	}
	if l.counts == nil {
		l.counts = map[K]*counted[V]{}
	}
	c := &counted[V]{n: n}
	l.counts[key] = c
	return c
}

// comesAgain gives a key its slot, and reports whether the key had it already.
func (l *loudest[K, V]) comesAgain(key K) bool {
	if l.slots == nil {
		l.slots = make([]uint64, l.size)
	}
	hash := maphash.Comparable(seed, key)
	slot := &l.slots[hash%uint64(l.size)]
	again := *slot == hash
	*slot = hash
	return again
}

func (l *loudest[K, V]) dropQuieterHalf() {
	ns := make([]int, 0, len(l.counts))
	for _, c := range l.counts {
		ns = append(ns, c.n)
	}
	slices.Sort(ns)
	median := ns[len(ns)/2]
	maps.DeleteFunc(l.counts, func(_ K, c *counted[V]) bool { return c.n < median })
	// Of the keys at the median, only as many go as must.
	for key, c := range l.counts {
		if len(l.counts) <= l.size/2 {
			break
		}
		if c.n == median {
			delete(l.counts, key)
		}
	}
}

// takeTop empties the map, and returns its loudest values, loudest first.
func (l *loudest[K, V]) takeTop(limit int) []*counted[V] {
	top := slices.SortedFunc(maps.Values(l.counts), func(a, b *counted[V]) int { return b.n - a.n })
	l.counts = nil
	l.slots = nil
	return top[:min(len(top), limit)]
}
