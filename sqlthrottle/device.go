package sqlthrottle

import (
	"context"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"strings"

	"github.com/sqlthrottle/go/internal/store"
)

// A wallet is the tokens of the accounts that share a browser, newest first,
// joined by dots. A token is these bytes in base64url, and names no account:
//
//	version (1) | device id (8) | issued (8) | expires (8) | tag (16)
//
// The times are big-endian microseconds. The tag covers the rest and the exact account.
const (
	tokenVersion = 1
	tokenBodyLen = 25
	maxWallet    = 8
)

var errNoAccount = errors.New("sqlthrottle: devices belong to an account: give a Username or an Account")

type token struct {
	text            string
	body, tag       []byte
	issued, expires int64
}

func (k token) id() string { return string(k.body[1:9]) }

// parseWallet returns the well-formed, unexpired tokens, unverified.
func parseWallet(wallet string, now int64) (tokens []token) {
	tried := 0
	for text := range strings.SplitSeq(wallet, ".") {
		if tried++; tried > maxWallet {
			break
		}
		if len(text) != tokenEncoding.EncodedLen(tokenBodyLen+tagLen) {
			continue
		}
		b, err := tokenEncoding.DecodeString(text)
		if err != nil || len(b) != tokenBodyLen+tagLen || b[0] != tokenVersion {
			continue
		}
		k := token{
			text: text, body: b[:tokenBodyLen], tag: b[tokenBodyLen:],
			issued: int64(binary.BigEndian.Uint64(b[9:])), expires: int64(binary.BigEndian.Uint64(b[17:])),
		}
		if now < k.expires {
			tokens = append(tokens, k)
		}
	}
	return tokens
}

func (t *Throttle) vouches(k token, a account) bool {
	return t.keys.signer.verify(k.tag, "device", string(k.body), a.kind, a.exact)
}

// A device is a valid token, and its two budgets.
type device struct {
	token
	own, all check
}

func (t *Throttle) findDevice(r *request) *device {
	for _, k := range parseWallet(r.wallet, t.clock.now()) {
		if t.vouches(k, r.account) {
			all := t.keys.devices(r.account)
			return &device{
				token: k,
				own:   check{rule: r.plan.device, key: t.keys.derived(store.Pair, all, "device", k.id())},
				all:   check{rule: r.plan.accountDevices, key: all},
			}
		}
	}
	return nil
}

// renewWallet returns the request's wallet with a new token for its account. A
// device keeps its id, and with it what it has spent, unless it was revoked.
func (t *Throttle) renewWallet(r *request, revoked, now int64) string {
	body := make([]byte, 9, tokenBodyLen+tagLen)
	body[0] = tokenVersion
	if r.device != nil && r.device.issued > revoked {
		copy(body[1:], r.device.id())
	} else {
		_, _ = rand.Read(body[1:]) // it never fails
	}
	body = binary.BigEndian.AppendUint64(body, uint64(max(now, revoked+1)))
	body = binary.BigEndian.AppendUint64(body, uint64(now+r.plan.Devices.Lifetime.Microseconds()))
	tag := t.keys.signer.sign("device", string(body), r.account.kind, r.account.exact)

	wallet := []string{tokenEncoding.EncodeToString(append(body, tag...))}
	for _, k := range parseWallet(r.wallet, now) {
		if len(wallet) < maxWallet && !t.vouches(k, r.account) {
			wallet = append(wallet, k.text)
		}
	}
	return strings.Join(wallet, ".")
}

// IssueDeviceToken trusts a client that has proved itself some other way, as by
// following a link in an e-mail. It counts as a new device. Only Username,
// Account and DeviceToken are read, the last to keep other accounts' tokens.
func (t *Throttle) IssueDeviceToken(ctx context.Context, login Login) (string, error) {
	r := &request{plan: t.plan.Load(), account: t.accountOf(login.Username, login.Account), wallet: login.DeviceToken}
	if r.plan.Devices == nil || len(t.cfg.Secret) == 0 {
		return "", errors.New("sqlthrottle: device tokens need Policy.Devices and Config.Secret")
	}
	revoked, err := t.lastRevoked(ctx, r.account)
	if err != nil {
		return "", err
	}
	return t.renewWallet(r, revoked, t.clock.now()), nil
}

// RevokeDevices stops trusting every token issued so far for the target's
// account, on every replica at once.
func (t *Throttle) RevokeDevices(ctx context.Context, target Target) error {
	a := t.accountOf(target.Username, target.Account)
	revoked, err := t.lastRevoked(ctx, a)
	if err != nil {
		return err
	}
	// Tokens and revocations take turns even if the clock stands still.
	at := max(t.clock.now(), revoked+1)
	row := store.Row{
		Realm: t.cfg.Realm, Direction: string(revokedRule.By), State: store.Failed, Ticket: newTicket(),
		At: at, Expires: at + revokedRule.retention(),
	}
	row.Keys[store.Subject] = t.keys.revoked(a).Digest
	defer t.memory.forgetAll()
	return wrap(t.store.Insert(ctx, []store.Row{row}))
}

func (t *Throttle) lastRevoked(ctx context.Context, a account) (int64, error) {
	if a.none() {
		return 0, errNoAccount
	}
	c := check{rule: revokedRule, key: t.keys.revoked(a)}
	h, err := t.readHistory(ctx, []check{c})
	if err != nil {
		return 0, err
	}
	return h.read(c, 0).newest, nil
}
