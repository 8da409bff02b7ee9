package sqlthrottle

import (
	"testing"

	"github.com/sqlthrottle/go/internal/store"
)

func TestOneSourceCannotFillTheQueue(t *testing.T) {
	q := &queue{max: 128, byOwner: map[store.Key]int{}}
	places := func(block int64, d *device) (n int) {
		r := &request{device: d}
		r.keys[store.Block].Digest = block
		for ; ; n++ {
			if ok, _ := q.push(&entry{request: r, done: make(chan struct{})}); !ok {
				return n
			}
		}
	}
	known := func(account int64) *device {
		return &device{all: check{key: store.Key{Column: store.Subject, Digest: account}}}
	}
	got := [...]int{places(1, nil), places(2, nil), places(3, nil), places(4, nil), places(5, nil), places(6, nil), places(1, known(1)), places(1, known(2))}
	if want := [...]int{64, 16, 16, 16, 16, 0, 16, 16}; got != want {
		t.Errorf("places taken: got %v, want %v", got, want)
	}
	for _, e := range q.take() {
		q.answer(e)
	}
	if q.len() != 0 || len(q.byOwner) != 0 {
		t.Errorf("%d places and %d owners are left", q.len(), len(q.byOwner))
	}
}
