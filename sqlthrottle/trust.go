package sqlthrottle

import (
	"cmp"
	"encoding/hex"

	"github.com/sqlthrottle/go/internal/judge"
	"github.com/sqlthrottle/go/internal/ledger"
	"github.com/sqlthrottle/go/internal/store"
	"github.com/sqlthrottle/go/internal/token"
)

// byTrust is the direction that a [Standing] gives for a budget.
const byTrust Direction = ledger.TrustedRow

// A trustPlan has the budgets: the failures that trusted clients may have.
//
// One client's budget skips forgiven typos. A second budget on the same key
// counts them all, so that a guesser beside the owner, whose failures her
// successes forgive, cannot spend the budget of her whole account.
type trustPlan struct {
	device, deviceInAll *judge.Rule // one device
	accountDevices      *judge.Rule // all of an account's devices

	address, addressInAll *judge.Rule // one account at one known address
	accountAddresses      *judge.Rule // all of an account's known addresses
	addressAccounts       *judge.Rule // all the accounts known at one address
}

func newTrustPlan(p *Policy) *trustPlan {
	d := p.Devices
	budget := func(name string, limit int) *judge.Rule {
		rule := ownRule(name, limit, d.Window)
		rule.By = string(byTrust)
		return rule
	}
	forgiving := func(rule *judge.Rule) *judge.Rule {
		rule.Skips = p.marksForgiven()
		return rule
	}
	half := max(d.PerAccount/2, 1)
	return &trustPlan{
		device:           forgiving(budget(ruleDevice, d.PerDevice)),
		deviceInAll:      budget("device-in-all", max(half, d.PerDevice)),
		accountDevices:   budget(ruleAccountDevices, d.PerAccount),
		address:          forgiving(budget(budgetKnownAddress, d.PerDevice)),
		addressInAll:     budget("known-address-in-all", half),
		accountAddresses: budget("account-addresses", d.PerAccount),
		addressAccounts:  budget(budgetAddressAccounts, d.PerAccount),
	}
}

// marksForgiven returns the marks that a single client's budget and a price skip.
func (p *Policy) marksForgiven() store.MarkSet {
	if !p.Forgive {
		return store.Marks()
	}
	return store.Marks(store.Forgiven, store.Excused)
}

func (p *Policy) knowsAddresses() bool { return p.Devices != nil && p.Devices.Addresses }

func (p *Policy) givesRoom() bool { return p.knowsAddresses() && p.Devices.Room }

// addTrusts adds the ways in which the client may be trusted. Its tokens are
// checked without the database, and bad ones are ignored.
func (r *request) addTrusts(tokens string, now int64) {
	r.tokens = tokens
	r.Revocations = r.RevocationLookups()
	r.device = r.Keyring.Device(tokens, r.tokenAccount(), now)
	if r.device.ID != "" {
		r.Revocations = append(r.Revocations, r.DeviceRevocationLookup(r.device.ID))
		r.addDeviceTrust()
	}
	if r.plan.knowsAddresses() && r.Addr.IsValid() {
		r.addAddressTrust()
	}
}

func (r *request) addDeviceTrust() {
	p := r.plan
	account := r.AccountBudgetKey(ledger.ByDevice)
	device := r.DeviceBudgetKey(account, r.device.ID)

	budgets := r.accountBudgets(ledger.ByDevice, account, p.trust.accountDevices)
	budgets = append(budgets, p.check(p.trust.device, device))
	if p.Forgive {
		budgets = append(budgets, p.check(p.trust.deviceInAll, device))
		r.DeviceTypos = r.DeviceTypoKey(account, r.device.ID)
		r.AddTypos(r.DeviceTypos, ledger.TypoTime)
	}
	r.Trusts = append(r.Trusts, judge.Trust{Level: judge.KnownDevice, Issued: r.device.Issued, Budgets: budgets})
}

// addAddressTrust adds the trust that holds if the account has lately signed in from this address.
func (r *request) addAddressTrust() {
	p := r.plan
	account := r.AccountBudgetKey(ledger.ByAddress)
	address := r.AddressBudgetKey()
	pair := r.PairBudgetKey(account, address)

	budgets := r.accountBudgets(ledger.ByAddress, account, p.trust.accountAddresses)
	shared := p.check(p.trust.addressAccounts, address)
	if p.givesRoom() {
		r.GivesRoom = true
		shared.RoomOf = r.Key(store.Address)
	}
	budgets = append(budgets, p.check(p.trust.address, pair), p.check(p.trust.addressInAll, pair), shared)
	if r.door.forgives {
		r.AddTypos(pair, ledger.TypoTime)
	}
	r.Trusts = append(r.Trusts, judge.Trust{Level: judge.KnownAddress, Proofs: r.KnownAddressLookups(address), Budgets: budgets})
}

// accountBudgets returns the checks on the whole account's budget for one kind of trust.
//
// Another spelling of the name may be the same account, so all spellings share a
// budget too. But another spelling may also be a guesser's look-alike account,
// so a name that is typed in its normal form is not held to that budget.
func (r *request) accountBudgets(kind ledger.TrustKind, account store.Key, rule *judge.Rule) []judge.Check {
	budgets := make([]judge.Check, 0, 5) // with space for the caller's
	budgets = append(budgets, r.plan.check(rule, account))
	if r.Account.Exact != r.Account.Normal {
		budgets = append(budgets, r.plan.check(rule, r.SpellingsBudgetKey(kind)))
	}
	return budgets
}

func (r *request) tokenAccount() token.Account {
	return token.Account{Kind: r.Account.Kind, Name: r.Account.Exact}
}

// goodDeviceID returns the id in the client's token, or "" if it has none or that was revoked.
func (r *request) goodDeviceID(revokedAt int64) string {
	if r.device.Issued > revokedAt {
		return r.device.ID
	}
	return ""
}

// goodDevice is goodDeviceID as people see it.
func (r *request) goodDevice(revokedAt int64) string {
	return hex.EncodeToString([]byte(r.goodDeviceID(revokedAt)))
}

// chooseDeviceID fixes the id in the client's next token, so that an event can name the device.
func (r *request) chooseDeviceID(revokedAt int64) {
	if r.plan.Devices != nil && r.isLoginToAccount() && r.goodDeviceID(revokedAt) == "" {
		r.newDeviceID = token.NewDeviceID()
	}
}

// renewTokens returns the client's tokens, with a new one for the request's
// account. A device keeps its id, and so what it has spent, unless it was revoked.
func (r *request) renewTokens(revokedAt, now int64) string {
	device := token.Device{
		ID:      cmp.Or(r.goodDeviceID(revokedAt), r.newDeviceID),
		Issued:  max(now, revokedAt+1), // even if the clock has stood still
		Expires: now + r.plan.Devices.Lifetime.Microseconds(),
	}
	return r.Keyring.Renew(r.tokens, r.tokenAccount(), device, now)
}
