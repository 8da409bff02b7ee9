package sqlthrottle

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/sqlthrottle/go/internal/admit"
	"github.com/sqlthrottle/go/internal/judge"
	"github.com/sqlthrottle/go/internal/ledger"
	"github.com/sqlthrottle/go/internal/names"
	"github.com/sqlthrottle/go/internal/risk"
	"github.com/sqlthrottle/go/internal/store"
	"github.com/sqlthrottle/go/internal/token"
	"github.com/sqlthrottle/go/ipblock"
)

// maxText is the most bytes in a name, a password or a value. It has room for
// 10,000 characters of any script. Cutting longer text would let a guesser hide
// a name behind padding, so an attempt with such text is refused.
const maxText = 64 << 10

// A request is an attempt in the gate's terms, with the plan that it is decided under.
type request struct {
	admit.Request
	plan *plan
	door *door

	by      Direction // of a call of BeginValue, and else ""
	tooLong bool      // some text is longer than maxText, and was not read
	tokens  string    // the client's device tokens, of all its accounts
	device  token.Device
	// newDeviceID is for the client's next token, if it has no token that is still good.
	newDeviceID string
}

// loginRequest turns a login into checks. It needs no database.
func (p *plan) loginRequest(login Login, now int64) (*request, error) {
	if !login.Addr.IsValid() {
		return nil, ErrNoAddress
	}
	door, err := p.door(login.Action, login.Headless)
	if err != nil {
		return nil, err
	}
	if login.isTooLong() {
		return p.tooLongRequest(door, login.Addr), nil
	}
	r := p.newRequest(door, login.Username, login.Account, login.Addr)
	r.SecretName = login.SecretName || (login.PasswordOnly && login.Password == "")
	r.MainRow = ledger.LoginRow
	if door.action != "" {
		r.MainRow = ledger.ActionRow(door.action)
	}
	r.ChallengePassed = login.ChallengePassed
	r.addSiteKey()
	r.addChecks(login.Password, login.Values)

	if !r.Account.IsZero() && door.forgives {
		r.AddPairTypos()
	}
	if p.Risk != nil && r.isLogin() {
		r.KeepFailure = risk.Lately
	}
	if r.isLoginToAccount() {
		if p.trust != nil {
			r.addTrusts(login.DeviceToken, now)
		}
		if p.repeats != nil && login.PasswordOnly && login.Password != "" {
			r.addRepeat(login.Password, login.Scope)
		}
	}
	if p.work != nil && !door.headless {
		r.addWork(login.Solution, now)
	}
	return r, nil
}

func (l *Login) isTooLong() bool {
	longest := max(len(l.Username), len(l.Account), len(l.Password), len(l.Scope))
	for _, value := range l.Values {
		longest = max(longest, len(value))
	}
	return longest > maxText
}

func (p *plan) tooLongRequest(d *door, addr netip.Addr) *request {
	r := p.newRequest(d, "", "", addr)
	r.tooLong = true
	return r
}

// valueRequest turns one direction's value into checks.
func (p *plan) valueRequest(by Direction, value string) (*request, error) {
	if by == ByAddress {
		return p.addressRequest(value)
	}
	if !by.isNamed() {
		return nil, fmt.Errorf("sqlthrottle: the direction %q is counted only with a login: call Begin", by)
	}
	// Allowing a direction with no rule would leave a misspelt one unprotected.
	if !slices.ContainsFunc(p.browsers.rules, func(rule *judge.Rule) bool { return rule.By == string(by) }) {
		return nil, fmt.Errorf("sqlthrottle: the policy has no rule by %.64q", by)
	}
	if len(value) > maxText {
		return p.tooLongRequest(p.browsers, netip.Addr{}), nil
	}
	r := p.newRequest(p.browsers, "", "", netip.Addr{})
	r.addChecks("", map[Direction]string{by: value})
	return r, nil
}

// addressRequest returns a request that only the rules by address count.
func (p *plan) addressRequest(text string) (*request, error) {
	addr, err := ipblock.Parse(text)
	if err != nil {
		return nil, wrap(err)
	}
	r := p.newRequest(p.browsers, "", "", addr)
	r.MainRow = ledger.AddressRow
	r.ClearKey(store.Block)
	r.addChecks("", nil)
	return r, nil
}

// newRequest returns a request with no checks. The account and the address may each be missing.
func (p *plan) newRequest(d *door, username, accountKey string, addr netip.Addr) *request {
	r := &request{plan: p, door: d}
	r.Client = p.keys.NewClient(username, accountKey)
	r.SetAddr(addr, p.Prefixes)
	if d.action != "" {
		r.SetAction(d.action)
	}
	r.Block = r.Key(store.Block).Digest
	r.ReportOnly = p.ReportOnly
	r.OnOutage = p.OnOutage.mode()
	return r
}

// addSiteKey has the request count for the whole site.
func (r *request) addSiteKey() { r.SetKey(r.Keyring.ActionKey(r.door.siteKey, r.door.action)) }

// isLogin reports whether the request is a login, and not for an action or a value.
func (r *request) isLogin() bool { return r.door.action == "" && r.by == "" }

// isLoginToAccount reports whether trust and repeats concern the request.
func (r *request) isLoginToAccount() bool { return !r.Account.IsZero() && r.door.action == "" }

// addChecks adds a check for each of the door's rules that the request has a key for.
func (r *request) addChecks(password string, values map[Direction]string) {
	p := r.plan
	r.Checks = make([]judge.Check, 0, len(r.door.rules))
	var passwordKey store.Key // made once, for all the rules by password
	for _, rule := range r.door.rules {
		var key store.Key
		column, inMainRow := ledger.Column(rule.By)
		switch {
		case inMainRow:
			key = r.Key(column)
		case Direction(rule.By) == ByPassword:
			if passwordKey.IsZero() && password != "" {
				passwordKey = p.keys.ValueKey(rule.By, password, true)
			}
			key = passwordKey
		default:
			key = r.addValue(rule, values[Direction(rule.By)])
		}
		if key.IsZero() {
			continue
		}

		check := p.check(rule, key)
		if rule.AppliesUpTo == judge.KnownAddress && p.knowsAddresses() && r.door.action == "" {
			check.TrustedKey = r.TrustedAddressKey()
		}
		r.Checks = append(r.Checks, check)
	}
}

// addValue returns the key of a named direction's value, which is zero for an
// empty value. If the rule forgives, a success will forgive that key's failures.
func (r *request) addValue(rule *judge.Rule, value string) store.Key {
	value = names.Value(value)
	if value == "" {
		return store.Key{}
	}
	key := r.Keyring.ValueKey(rule.By, value, rule.Secret)
	if rule.Skips.Has(store.Forgiven) {
		span := ledger.TypoTime
		if streak, ok := rule.Kind.(judge.Streak); ok {
			span = streak.Reach() // a right value ends the whole back-off
		}
		r.AddTypos(key, span)
	}
	return key
}
