package admit

import (
	"net/netip"
	"reflect"
	"testing"
	"time"

	"github.com/sqlthrottle/go/internal/ledger"
	"github.com/sqlthrottle/go/internal/store"
)

// unlock does what an operator's call on this replica does.
func (r *rig) unlock(req *Request) {
	undo := req.PlanUnlock(false, r.Now())
	r.undo(undo)
	r.Forget(undo)
}

// forgetTests has a test for each kind of state, by the name of its type. No time
// passes between an undo and the attempt that must see the undo.
var forgetTests = map[string]func(t *testing.T, r *rig){
	"refusalCache": func(_ *testing.T, r *rig) {
		r.fails(r.from(1))
		r.refuses(r.from(1))
		r.unlock(r.from(1))
		r.allows(r.login("bob", 2, "")) // which reads the bans again
		r.allows(r.from(1))
	},

	"banCache": func(t *testing.T, r *rig) {
		prefix := netip.PrefixFrom(inBlock(1), 32).String()
		_ = r.log.Ban(t.Context(), "", store.Ban{Prefix: prefix, Expires: r.Now() + hour})
		r.Forget(ledger.Undo{})
		expect(t, "rule", r.refuses(r.from(1)).Rule, RuleBan)

		// An outage has nothing but the old copy.
		r.log.setDown(true)
		r.Forget(ledger.Undo{})
		expect(t, "rule in an outage", r.refuses(r.from(1)).Rule, RuleBan)
	},

	"trustCache": func(_ *testing.T, r *rig) {
		owner := knowingAddresses(r.from(1))
		r.log.setDown(true)
		r.fails(knowingAddresses(r.from(2)))
		r.refuses(owner)
		r.Forget(ledger.Undo{Granted: owner.ReserveNothing(r.Now(), 0).Success.Put})
		r.allows(owner)
	},

	"heldSecrets": func(_ *testing.T, r *rig) {
		r.rules = rulesOf(secretCodeRule())
		r.end(r.allows(r.login("", 1, "1111")), ledger.Abandon)
		r.end(r.allows(r.login("", 1, "2222")), ledger.Abandon)
		r.unlock(r.login("", 1, "1111"))
		r.allows(r.login("", 1, "1111"))
		r.refuses(r.login("", 1, "2222"))
	},

	"standIn": func(_ *testing.T, r *rig) {
		r.log.setDown(true)
		for block, name := range []string{"unlocked", "erased", "untouched"} {
			r.fails(r.login(name, block, ""))
		}
		r.endOutageNow()
		r.unlock(r.login("unlocked", 0, ""))
		r.Forget(ledger.NewErasure(&r.login("erased", 1, "").Attempt, r.rules, nil).Undo)

		r.log.setDown(true)
		r.allows(r.login("unlocked", 0, ""))
		r.allows(r.login("erased", 1, ""))
		r.refuses(r.login("untouched", 2, ""))
	},

	"Pacer": func(t *testing.T, r *rig) {
		allow := func(name string) bool {
			return r.Pacer.Allow(r.login(name, 1, "").Key(store.Subject), r.Now(), time.Hour, 1)
		}
		allow("alice")
		allow("bob")
		r.unlock(r.from(1))
		expect(t, "the unlocked key is let through", allow("alice"), true)
		expect(t, "another key is let through", allow("bob"), false)
	},

	// These keep what they know, and must be none the worse for that.

	"doubts": func(_ *testing.T, r *rig) {
		device := withDevice(r.from(1), 1)
		r.fails(device)
		r.fails(r.from(1))
		r.refuses(device)
		undo := ledger.Undo{Erased: []store.Key{device.Trusts[0].Budgets[0].Key}}
		r.undo(undo)
		r.Forget(undo)
		r.allows(device)
	},

	"fullness": func(_ *testing.T, r *rig) {
		r.rules = rulesOf(limitBy("global", 1, hour))
		r.fails(r.from(1))
		undo := ledger.Undo{Erased: []store.Key{r.cfg.Keyring.SiteKey()}}
		r.undo(undo)
		r.Forget(undo)
		r.fails(r.from(1))
		r.refuses(r.from(1))
	},

	"traffic": func(t *testing.T, r *rig) {
		for range 10 {
			r.end(r.allows(r.from(1)), ledger.Succeed)
		}
		r.unlock(r.from(1))
		expect(t, "mostly succeeding", r.MostlySucceeding(), true)
	},
}

func TestForgetReachesEveryKindOfState(t *testing.T) {
	for name, test := range forgetTests {
		t.Run(name, func(t *testing.T) { withRig(t, rulesOf(limitBy("account", 1, hour)), test) })
	}
}

// A new kind of state is easily left out of Gate.Forget, so each must bring a test.
func TestEveryKindOfStateHasAForgetTest(t *testing.T) {
	for _, owner := range []reflect.Type{reflect.TypeFor[Gate](), reflect.TypeFor[backend]()} {
		for field := range owner.Fields() {
			kind := field.Type
			if kind.Kind() == reflect.Pointer {
				kind = kind.Elem()
			}
			isState := reflect.PointerTo(kind).Implements(reflect.TypeFor[localState]())
			if isState && forgetTests[kind.Name()] == nil {
				t.Errorf("forgetTests has no test of %s", kind.Name())
			}
		}
	}
}
