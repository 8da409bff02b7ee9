package sqlthrottle

import (
	"crypto/rand"
	"encoding/binary"
	"fmt"
	"slices"
	"time"

	"github.com/sqlthrottle/go/internal/puzzle"
	"github.com/sqlthrottle/go/internal/store"
)

// A challenge's payload is these bytes, big-endian and in microseconds:
//
//	issued (8) | price (8) | nonce (8) | tag (16)
//
// The tag covers the rest, the puzzle's size, the account and the client's block.
const challengeBodyLen = 24

// solutionLifetime leaves time for a device eight times slower than the price assumes.
func solutionLifetime(price time.Duration) time.Duration { return 8*price + 30*time.Second }

// work is what a request can offer against a challenge.
type work struct {
	base  time.Duration
	payer check // the failures that its address has paid for

	// For a valid solution:
	paid    time.Duration
	expires int64
	spent   check
	late    check // set if it is no longer fresh
}

func (t *Throttle) issueChallenge(r *request, price time.Duration) string {
	p := puzzle.New(price.Seconds() * float64(r.plan.ProofOfWork.HashRate))
	body := make([]byte, challengeBodyLen)
	binary.BigEndian.PutUint64(body, uint64(t.clock.now()))
	binary.BigEndian.PutUint64(body[8:], uint64(price.Microseconds()))
	_, _ = rand.Read(body[16:]) // it never fails
	p.Payload = slices.Concat(body, t.keys.signer.sign("challenge", challengeFields(r, p, body)...))
	return p.String()
}

func challengeFields(r *request, p puzzle.Puzzle, body []byte) []string {
	return []string{string(body), fmt.Sprint(p.Count, p.Target), r.account.kind, r.account.counted, keyText(r.keys[store.Block])}
}

// readWork checks a solution without the database, and ignores a bad one.
func (t *Throttle) readWork(r *request, solution string) *work {
	pow := r.plan.ProofOfWork
	w := &work{base: pow.Price, payer: check{rule: payerRule, key: t.keys.payer(r.address)}}
	if prefix, ok := r.plan.priced.Match(r.addr); ok {
		w.base = pow.Prices[prefix]
	}
	p, nonces, err := puzzle.ParseSolution(solution)
	if err != nil || len(p.Payload) != challengeBodyLen+tagLen {
		return w
	}
	body, tag := p.Payload[:challengeBodyLen], p.Payload[challengeBodyLen:]
	if !t.keys.signer.verify(tag, "challenge", challengeFields(r, p, body)...) {
		return w
	}
	age := between(int64(binary.BigEndian.Uint64(body)), t.clock.now())
	price := between(0, int64(binary.BigEndian.Uint64(body[8:])))
	if age >= solutionLifetime(price) || !p.SolvedBy(nonces) {
		return w
	}
	// It is the challenge that is spent: it has many solutions. The margin covers
	// an attempt that waits in the queue while the challenge expires.
	w.paid, w.spent = price, check{rule: solutionRule, key: t.keys.key(store.Subject, "solution", string(tag))}
	w.expires = t.clock.now() + (solutionLifetime(price) - age + t.cfg.Wait + time.Minute).Microseconds()
	// A slow phone looks just like an attacker saving solutions for a burst, so
	// under pressure the two share a budget too small to reach the global limit with.
	if fresh := pow.PressurePrice*5/4 + time.Second; r.plan.late != nil && age > fresh {
		w.late = check{rule: r.plan.late, key: t.keys.key(store.Block, "late")}
	}
	return w
}

// judge returns the price now, and whether the solution pays it. Pricing it
// again when it is spent is what makes cheap solutions not worth saving. It also
// reports whether attempts in flight are all that stand in the solution's way.
func (w *work) judge(pow *ProofOfWork, read gauge, pressure bool) (price time.Duration, solved, unsettled bool) {
	after := func(failures int) time.Duration {
		price := w.base
		for ; failures > 0 && price < pow.MaxPrice; failures-- {
			price *= 2
		}
		if pressure {
			price = max(price, pow.PressurePrice)
		}
		return min(price, pow.MaxPrice).Truncate(time.Microsecond)
	}
	payer := read(w.payer)
	price = after(payer.count)
	if w.paid < after(payer.settled) {
		return price, false, false
	}
	unsettled = w.paid < price
	for _, c := range [...]check{w.spent, w.late} {
		if c.rule == nil || (c == w.late && !pressure) {
			continue
		}
		m := read(c)
		if m.firm() {
			return price, false, false
		}
		unsettled = unsettled || m.full()
	}
	return price, !unsettled, unsettled
}
