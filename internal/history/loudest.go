package history

import (
	"maps"
	"slices"
)

// A loudest is a map of bounded size that keeps the keys which are counted most.
// When it is full, the quieter half goes. So a key that makes up more than a few
// in every size counts is never lost. The zero loudest, given a size, is ready.
type loudest[K comparable, V any] struct {
	size   int
	counts map[K]*counted[V]
}

// A counted is a value, and how often its key has been counted.
type counted[V any] struct {
	n     int
	value V
}

// count counts a key once more.
func (l *loudest[K, V]) count(key K) *counted[V] {
	c := l.counts[key]
	if c == nil {
		if l.counts == nil {
			l.counts = map[K]*counted[V]{}
		}
		if len(l.counts) >= l.size {
			l.dropQuieterHalf()
		}
		c = new(counted[V])
		l.counts[key] = c
	}
	c.n++
	return c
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
	return top[:min(len(top), limit)]
}
