package sqlthrottle

import (
	"context"
	"crypto/aes"
	"crypto/cipher"
	"encoding/json"
	"errors"
	"net/netip"
	"time"

	"github.com/sqlthrottle/go/internal/store"
)

const (
	handleLifetime = 5 * time.Minute
)

// The errors of [Throttle.Resume].
var (
	ErrBadHandle = errors.New("sqlthrottle: the handle is not valid, or is over five minutes old")
	ErrResumed   = errors.New("sqlthrottle: the handle has been used already")
)

// handleRule outlasts the handle, whichever clock is ahead.
var handleRule = &Rule{Name: "handle", By: "handle", Limit: 1, Window: handleLifetime + time.Minute}

// A parcel is what a handle holds, encrypted.
type parcel struct {
	ID, Issued, Revoked int64
	Decision            Decision
	Reservation         *reservation
	Addr                netip.Addr
	// Bytes, because JSON would mend a name that is not UTF-8.
	Username, Account, Wallet []byte
}

func (s *signer) cipher(secret []byte) (cipher.AEAD, error) {
	block, err := aes.NewCipher(s.mac(secret, "handle"))
	if err != nil {
		return nil, err
	}
	return cipher.NewGCMWithRandomNonce(block)
}

// Handle passes an allowed attempt on, so that any replica can settle it after
// [Throttle.Resume]. Nobody can read or forge the handle without [Config.Secret].
// From here on, the methods that settle this Attempt do nothing.
func (a *Attempt) Handle() (string, error) {
	t, e := a.t, a.entry
	if len(t.cfg.Secret) == 0 {
		return "", fieldError("Secret", "is missing, and handles need one")
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	if !a.Allowed() || a.ended != 0 {
		return "", errors.New("sqlthrottle: only an allowed attempt that is not settled has a handle")
	}
	p := parcel{
		ID: newTicket(), Issued: t.clock.now(), Revoked: e.outcome.revoked, Decision: a.decision,
		Reservation: e.reservation, Addr: e.addr, Username: []byte(e.username),
	}
	p.Decision.Counts = nil
	if e.account.kind == "key" {
		p.Account = []byte(e.account.exact)
	}
	for _, k := range parseWallet(e.wallet, p.Issued) {
		p.Wallet = append(append(p.Wallet, k.text...), '.')
	}
	plain, err := json.Marshal(p)
	if err != nil {
		return "", wrap(err)
	}
	aead, err := t.keys.signer.cipher(t.cfg.Secret)
	if err != nil {
		return "", wrap(err)
	}
	a.ended = handedOn
	if e.reservation != nil {
		// This process may never hear how the attempt ends.
		t.holds.add(e.reservation.Secrets, p.Issued+max(t.cfg.Wait, time.Second).Microseconds())
	}
	return tokenEncoding.EncodeToString(aead.Seal(nil, nil, plain, nil)), nil
}

// Resume returns the attempt behind a handle, for the caller to settle. It does
// so once across all replicas, within five minutes of [Attempt.Handle].
func (t *Throttle) Resume(ctx context.Context, handle string) (*Attempt, error) {
	p, ok := t.openHandle(handle)
	if !ok || between(p.Issued, t.clock.now()) >= handleLifetime {
		return nil, ErrBadHandle
	}
	first, err := t.once(ctx, check{rule: handleRule, key: t.keys.derived(store.Subject, store.Key{Digest: p.ID}, "handle", "")})
	if err != nil {
		return nil, err
	}
	if !first {
		return nil, ErrResumed
	}
	r := t.newRequest(account{}, netip.Addr{})
	if p.Addr.IsValid() {
		login := Login{Username: string(p.Username), Account: string(p.Account), Addr: p.Addr, DeviceToken: string(p.Wallet)}
		if r, err = t.loginRequest(login); err != nil {
			return nil, err
		}
	}
	e := &entry{request: r, reservation: p.Reservation, outcome: outcome{revoked: p.Revoked}}
	e.outcome.Trusted = p.Decision.Trusted && r.device != nil
	return &Attempt{t: t, entry: e, decision: p.Decision}, nil
}

func (t *Throttle) openHandle(handle string) (p parcel, ok bool) {
	if len(t.cfg.Secret) == 0 {
		return p, false
	}
	sealed, err := tokenEncoding.DecodeString(handle)
	if err != nil {
		return p, false
	}
	for _, secret := range t.keys.signer.secrets {
		aead, err := t.keys.signer.cipher(secret)
		if err != nil {
			return p, false
		}
		if plain, err := aead.Open(nil, nil, sealed, nil); err == nil {
			return p, json.Unmarshal(plain, &p) == nil
		}
	}
	return p, false
}

// once reports whether this is the first call, on any replica, within the window
// of a rule whose limit is one. In an outage it is the first in this process.
func (t *Throttle) once(ctx context.Context, c check) (bool, error) {
	p := &plan{Policy: Policy{OnOutage: OutageError}}
	if t.plan.Load().OnOutage != OutageError {
		p.OnOutage = OutageLocal
	}
	e := &entry{request: &request{plan: p, checks: []check{c}, internal: true}}
	if err := t.admit(ctx, e, max(t.cfg.Wait, time.Second)); err != nil {
		return false, err
	}
	if e.outcome.Rule == ruleBusy {
		return false, errors.New("sqlthrottle: too many attempts are waiting; try again")
	}
	attempt := t.newAttempt(e)
	return attempt.Allowed(), attempt.Fail(ctx)
}
