package sqlthrottle

import (
	"sync"
	"time"

	"github.com/sqlthrottle/go/internal/store"
)

// holds counts the passwords and other secrets of attempts in flight, which must
// not be written until they are known to be wrong.
type holds struct {
	mu    sync.Mutex
	byKey map[store.Key]map[int64]hold // and then by ticket
	swept int64
}

type hold struct {
	key         store.Key
	at, expires int64
}

func secretKey(row store.Row) store.Key {
	return store.Key{Column: store.Subject, Digest: row.Keys[store.Subject]}
}

// add holds rows until they expire, or until the given time if that is sooner.
func (h *holds) add(rows []store.Row, until int64) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, row := range rows {
		key := secretKey(row)
		if h.byKey[key] == nil {
			h.byKey[key] = map[int64]hold{}
		}
		h.byKey[key][row.Ticket] = hold{key: key, at: row.At, expires: min(row.Expires, until)}
	}
}

func (h *holds) release(rows []store.Row) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, row := range rows {
		h.drop(secretKey(row), row.Ticket)
	}
}

func (h *holds) drop(key store.Key, ticket int64) {
	if delete(h.byKey[key], ticket); len(h.byKey[key]) == 0 {
		delete(h.byKey, key)
	}
}

// of returns the holds on some keys. Now and then it drops those of attempts
// that were never settled.
func (h *holds) of(keys map[store.Key]int64, now int64) (found []hold) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if now-h.swept >= time.Minute.Microseconds() || now < h.swept {
		h.swept = now
		for key, byTicket := range h.byKey {
			for ticket, held := range byTicket {
				if held.expires <= now {
					h.drop(key, ticket)
				}
			}
		}
	}
	for key := range keys {
		for _, held := range h.byKey[key] {
			if held.expires > now {
				found = append(found, held)
			}
		}
	}
	return found
}
