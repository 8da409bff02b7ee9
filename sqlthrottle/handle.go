package sqlthrottle

import (
	"context"
	"errors"
	"net/netip"
	"time"

	"github.com/sqlthrottle/go/internal/judge"
	"github.com/sqlthrottle/go/internal/ledger"
	"github.com/sqlthrottle/go/internal/store"
	"github.com/sqlthrottle/go/internal/token"
)

const (
	handleLifetime = 5 * time.Minute
	// resumedLifetime is how long a handle is known to be used. It outlasts the
	// handle, whichever replica's clock is ahead.
	resumedLifetime = handleLifetime + time.Minute
)

// The errors of [Throttle.Resume] and [Throttle.Confirm].
var (
	ErrBadHandle = errors.New("sqlthrottle: the handle is not valid, or is too old")
	ErrResumed   = errors.New("sqlthrottle: the handle has been used already")
)

// handleContent is what a handle holds, as JSON. Other releases resume handles
// too, so the fields keep their names.
type handleContent struct {
	ID, Issued, Revoked int64
	Decision            Decision
	Reservation         *ledger.Reservation
	Addr                netip.Addr
	// These are bytes because JSON would mend text that is not UTF-8.
	Username, Account []byte
	Tokens            []byte    `json:"Wallet"`
	Action            string    `json:",omitempty"`
	Headless          bool      `json:",omitempty"`
	SecretName        bool      `json:",omitempty"`
	By                Direction `json:",omitempty"`
	// Assessment is set if the app has asked for the risks.
	Assessment *assessment `json:",omitempty"`
	// Fills has the rules that the attempt's failure leaves full.
	Fills []filledRule `json:",omitempty"`
}

// A filledRule is a [judge.Standing] that names its rule.
type filledRule struct {
	Rule  string
	Key   store.Key
	Count int
	Until int64
}

// Handle passes an allowed attempt on, so that any replica can settle it after
// [Throttle.Resume]. Nobody can read or forge the handle without [Config.Secret].
// From here on, the methods that settle this Attempt do nothing.
func (a *Attempt) Handle() (string, error) {
	t := a.throttle
	if len(t.cfg.Secret) == 0 {
		return "", fieldError("Secret", "is missing, and handles need one")
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	if !a.isOpen() {
		return "", errors.New("sqlthrottle: only an allowed attempt that is not settled has a handle")
	}
	a.handedOn = true

	r := a.request
	now := t.gate.Now()
	content := handleContent{
		ID:         ledger.NewTicket(),
		Issued:     now,
		Revoked:    a.revokedAt,
		Decision:   a.decision,
		Addr:       r.Addr,
		Action:     r.door.action,
		Headless:   r.door.headless,
		SecretName: r.SecretName,
		By:         r.by,
		Assessment: a.assessment,
		Username:   []byte(r.Username),
		Tokens:     []byte(token.TrimList(r.tokens, now)),
	}
	if key := r.Account.AppKey(); key != "" {
		content.Account = []byte(key)
	}
	if a.permit != nil {
		t.gate.HandOn(a.permit)
		content.Reservation = a.permit.Reservation
	}
	for _, s := range a.fills {
		content.Fills = append(content.Fills, filledRule{Rule: s.Name, Key: s.Key, Count: s.Count, Until: s.Until})
	}
	t.watch.unsettled.handOn(a, content.ID, now)
	handle, err := r.Keyring.Seal(content)
	return handle, wrap(err)
}

// Resume returns the attempt behind a handle, for the caller to settle. It does
// so once across all replicas, within five minutes of [Attempt.Handle].
func (t *Throttle) Resume(ctx context.Context, handle string) (*Attempt, error) {
	p := t.plan.Load()
	var content handleContent
	if !p.keys.Open(handle, &content) || between(content.Issued, t.gate.Now()) >= handleLifetime {
		return nil, ErrBadHandle
	}
	if err := t.useHandle(ctx, content.ID, resumedLifetime); err != nil {
		return nil, err
	}

	a := &Attempt{
		throttle:   t,
		request:    p.resumedRequest(&content, t.gate.Now()),
		decision:   content.Decision,
		began:      content.Issued,
		revokedAt:  content.Revoked,
		assessment: content.Assessment,
	}
	a.request.by = content.By
	t.watch.unsettled.resume(a, content.ID, t.gate.Now())
	if content.Reservation != nil {
		a.permit = t.gate.Adopt(&a.request.Request, content.Reservation)
		a.began = a.permit.At
	}
	for _, filled := range content.Fills {
		// This replica may have another policy by now.
		if rule := p.ruleNamed(filled.Rule); rule != nil {
			reading := judge.Reading{Count: filled.Count, Until: filled.Until}
			a.fills = append(a.fills, judge.Standing{Check: p.check(rule, filled.Key), Reading: reading})
		}
	}
	return a, nil
}

// useHandle marks a handle as used for some time, or returns [ErrResumed] if it is marked already.
func (t *Throttle) useHandle(ctx context.Context, id int64, markFor time.Duration) error {
	keys := t.plan.Load().keys
	first, err := t.once(ctx, keys.Once(ledger.HandleRow, keys.HandleKey(id), markFor.Microseconds()))
	if err == nil && !first {
		return ErrResumed
	}
	return err
}

// resumedRequest returns as much of a handle's request as settling it needs.
func (p *plan) resumedRequest(content *handleContent, now int64) *request {
	r, err := p.loginRequest(Login{
		Username:    string(content.Username),
		Account:     string(content.Account),
		Addr:        content.Addr,
		DeviceToken: string(content.Tokens),
		Action:      content.Action,
		Headless:    content.Headless,
		SecretName:  content.SecretName,
	}, now)
	if err != nil {
		// The attempt was for a value and had no address, or its action has no rules any more.
		return p.newRequest(p.browsers, "", "", netip.Addr{})
	}
	return r
}
