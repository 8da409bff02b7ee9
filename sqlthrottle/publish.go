package sqlthrottle

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/sqlthrottle/go/internal/store"
)

// A publication is what an app leaves in login_meta for operators' tools. No
// decision reads it.
type publication struct {
	Policy Policy `json:"policy"`
	// KeyCheck differs under another privacy key, or none.
	KeyCheck int64 `json:"key_check"`
}

func (t *Throttle) keyCheck() int64 { return t.keys.key(store.Subject, "key check").Digest }

func (t *Throttle) publish(ctx context.Context, p *plan) error {
	text, err := json.Marshal(publication{Policy: p.Policy, KeyCheck: t.keyCheck()})
	if err != nil {
		return err
	}
	return t.store.SetMeta(ctx, "policy:"+t.cfg.Realm, string(text))
}

// adoptPublished takes the app's policy, unless the Config has its own rules.
func (t *Throttle) adoptPublished(ctx context.Context) error {
	text, err := t.store.Meta(ctx, "policy:"+t.cfg.Realm)
	if err != nil {
		return err
	}
	if text == "" {
		t.cfg.Logger.WarnContext(ctx, "sqlthrottle: no app has started in this realm, so its policy is not known", "realm", t.cfg.Realm)
		return nil
	}
	var published publication
	if err := json.Unmarshal([]byte(text), &published); err != nil {
		return fmt.Errorf("reading the app's policy from login_meta: %w", err)
	}
	if published.KeyCheck != t.keyCheck() {
		return errors.New("the app runs with another PrivacyKey, so no name or address would be found: use the same one, or none if it has none")
	}
	if len(t.cfg.Policy.Rules) > 0 || t.cfg.Limits != (Limits{}) {
		return nil
	}
	// The app's rules are the whole list, even when it is empty.
	t.cfg.Limits = Limits{PerIP: -1, PerBlock: -1, BlocksPerUser: -1, Global: -1}
	p, err := t.newPlan(published.Policy)
	if err != nil {
		return fmt.Errorf("reading the app's policy from login_meta: %w", err)
	}
	t.plan.Store(p)
	return nil
}
