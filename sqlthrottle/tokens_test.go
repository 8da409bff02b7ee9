package sqlthrottle

import (
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/sqlthrottle/go/internal/puzzle"
	"github.com/sqlthrottle/go/internal/store"
)

var alice = Login{Username: "alice", Addr: netip.MustParseAddr("192.0.2.1")}

// offline returns a throttle with no database, so that any call to one panics.
func offline(tb testing.TB) *Throttle {
	cfg, err := Config{Realm: "shop", Secret: []byte(strings.Repeat("s", MinSecretLen))}.resolve()
	if err != nil {
		tb.Fatal(err)
	}
	t := &Throttle{cfg: cfg, keys: keyring{realm: cfg.Realm, signer: newSigner(cfg)}}
	t.clock.fake = func() time.Time { return time.Date(2027, 1, 1, 0, 0, 0, 0, time.UTC) }
	policy := Recommended()
	policy.ProofOfWork.HashRate = 10_000
	p, err := t.newPlan(policy)
	if err != nil {
		tb.Fatal(err)
	}
	t.plan.Store(p)
	return t
}

func (t *Throttle) read(tb testing.TB, token, solution string) *request {
	login := alice
	login.DeviceToken, login.Solution = token, solution
	r, err := t.loginRequest(login)
	if err != nil {
		tb.Fatal(err)
	}
	return r
}

func (t *Throttle) solved(tb testing.TB) string {
	p, err := puzzle.Parse(t.issueChallenge(t.read(tb, "", ""), time.Second))
	if err != nil {
		tb.Fatal(err)
	}
	solution, err := p.Solve(tb.Context())
	if err != nil {
		tb.Fatal(err)
	}
	return solution
}

// These values are in users' browsers and databases. Every release must read them.
const firstFormatToken = "AcFaTLODyBYLAAZj9tI0IAAABnIbzaOgADW5-4uBVTi1f2fXtDdIids"

func TestStoredFormatsStayReadable(t *testing.T) {
	throttle := offline(t)
	r := throttle.read(t, firstFormatToken, "")
	if r.device == nil {
		t.Fatalf("the first token format is no longer trusted; a new token is %s", throttle.renewWallet(r, 0, throttle.clock.now()))
	}
	got := [...]int64{
		r.keys[store.Global].Digest, r.keys[store.Block].Digest, r.keys[store.Address].Digest, r.keys[store.Subject].Digest,
		r.keys[store.Pair].Digest, throttle.keys.identity(r.account), r.revoked.key.Digest, r.device.own.key.Digest,
		r.device.all.key.Digest, r.work.payer.key.Digest, throttle.keys.value(ByPassword, "123456", true).Digest,
		throttle.keys.value("reset-mail", "alice@example.com", false).Digest,
	}
	want := [len(got)]int64{
		6888850314165055744, -4114598060263777543, -3839445260304311516, -1510339974521138133,
		2518013672808245659, -9054596895663235868, -8981383792493611020, 4272146264773269050,
		-6687244537698373384, 7281875080795755220, 4168937185, 7533020398020471198,
	}
	if got != want {
		t.Errorf("the digests in login_log changed: %#v", got)
	}
}

func FuzzDeviceToken(f *testing.F) {
	throttle := offline(f)
	f.Add(firstFormatToken)
	f.Add("." + firstFormatToken[1:] + "A..")
	f.Fuzz(func(t *testing.T, wallet string) {
		r := throttle.read(t, wallet, "")
		if r.device != nil && r.device.text != firstFormatToken {
			t.Errorf("%q is trusted", wallet)
		}
		if renewed := throttle.renewWallet(r, 0, throttle.clock.now()); throttle.read(t, renewed, "").device == nil || len(renewed) > 512 {
			t.Errorf("%q was renewed as %q", wallet, renewed)
		}
	})
}

func FuzzSolution(f *testing.F) {
	throttle := offline(f)
	f.Add(throttle.solved(f))
	f.Add("1.1.4294967295." + strings.Repeat("A", 54) + ".AAAAAA")
	f.Fuzz(func(t *testing.T, solution string) {
		// Only challenges for one second were signed.
		w := throttle.read(t, "", solution).work
		if p, _, _ := puzzle.ParseSolution(solution); w.paid != 0 && (w.paid != time.Second || p.Hashes() < 9999) {
			t.Errorf("%q paid %v", solution, w.paid)
		}
	})
}

func FuzzHandle(f *testing.F) {
	throttle := offline(f)
	f.Add(strings.Repeat("A", 80))
	f.Fuzz(func(t *testing.T, handle string) {
		if _, ok := throttle.openHandle(handle); ok {
			t.Errorf("%q was opened", handle)
		}
	})
}

// BenchmarkTokens shows what checking costs. The throttle has no database to call.
func BenchmarkTokens(b *testing.B) {
	throttle := offline(b)
	solution := throttle.solved(b)
	wrong := solution[:strings.LastIndex(solution, ".")+1] + strings.Repeat("A", 683)
	for _, c := range []struct {
		name, token, solution string
		valid                 bool
	}{
		{"none", "", "", false},
		{"token", firstFormatToken, "", true},
		{"forged-token", firstFormatToken[:40] + strings.Repeat("A", 15), "", false},
		{"solution", "", solution, true},
		{"wrong-solution", "", wrong, false},
	} {
		b.Run(c.name, func(b *testing.B) {
			for b.Loop() {
				if r := throttle.read(b, c.token, c.solution); (r.device != nil || r.work.paid > 0) != c.valid {
					b.Fatal("wrong verdict")
				}
			}
		})
	}
}
