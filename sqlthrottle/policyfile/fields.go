package policyfile

import (
	"regexp"
	"strings"

	"github.com/sqlthrottle/go/ipblock"
	"github.com/sqlthrottle/go/sqlthrottle"
)

// A field ties a key of the file to the part of a Policy that it sets. Reading
// and writing both follow these tables. A key is its Go field's name in snake
// case, which is how a FieldError finds its line.
type field struct {
	key   string
	value any // a pointer, or one of the types below
}

type (
	// word is a string from a fixed set.
	word struct {
		value   *string
		choices []string
	}
	// orZero is a number or duration whose zero means "none". Anywhere else the
	// library would take a zero for "the default", so the file refuses it.
	orZero struct{ value any }
	// freeTries is Backoff.Free, which spells "none" as a negative number.
	freeTries struct{ value *int }
	// threshold is a count that can be "off", which the library spells as a negative number.
	threshold struct{ value *int }
	// section is a group of keys that can be switched off.
	section struct {
		on     bool
		enable func() []field // switches it on, keeping what is set
		clear  func()
	}
)

func optional[T any](p **T, fields func(*T) []field) section {
	return section{
		on: *p != nil,
		enable: func() []field {
			if *p == nil {
				*p = new(T)
			}
			return fields(*p)
		},
		clear: func() { *p = nil },
	}
}

func oneOf[T ~string](choices ...T) []string {
	words := make([]string, len(choices))
	for i, c := range choices {
		words[i] = string(c)
	}
	return words
}

var builtInDirections = oneOf(sqlthrottle.ByAddress, sqlthrottle.ByBlock, sqlthrottle.ByAccount,
	sqlthrottle.ByAccountAddress, sqlthrottle.ByGlobal, sqlthrottle.ByPassword)

func policyFields(p *sqlthrottle.Policy) []field {
	return []field{
		{"rules", &p.Rules},
		{"allow", &p.Allow},
		{"deny", &p.Deny},
		{"prefixes", prefixFields(&p.Prefixes)},
		{"devices", optional(&p.Devices, deviceFields)},
		{"proof_of_work", optional(&p.ProofOfWork, proofOfWorkFields)},
		{"risk", optional(&p.Risk, riskFields)},
		{"forgive", &p.Forgive},
		{"forgive_stale", &p.ForgiveStale},
		{"logins_per_second", orZero{&p.LoginsPerSecond}},
		{"report_only", &p.ReportOnly},
		{"on_outage", word{(*string)(&p.OnOutage), oneOf(sqlthrottle.OutageError, sqlthrottle.OutageAllow, sqlthrottle.OutageLocal)}},
	}
}

func ruleFields(r *sqlthrottle.Rule) []field {
	return []field{
		{"name", &r.Name},
		{"action", &r.Action},
		{"headless", &r.Headless},
		{"by", &r.By},
		{"count", word{(*string)(&r.Count), oneOf(sqlthrottle.Failures, sqlthrottle.Attempts, sqlthrottle.Blocks, sqlthrottle.Consecutive)}},
		{"limit", &r.Limit},
		{"window", &r.Window},
		{"penalty", orZero{&r.Penalty}},
		{"backoff", optional(&r.Backoff, backoffFields)},
		{"quiet", &r.Quiet},
		{"challenge", &r.Challenge},
		{"report_only", &r.ReportOnly},
		{"forgive", &r.Forgive},
		{"secret", &r.Secret},
	}
}

func backoffFields(b *sqlthrottle.Backoff) []field {
	return []field{
		{"free", freeTries{&b.Free}},
		{"base", &b.Base},
		{"factor", &b.Factor},
		{"cap", &b.Cap},
	}
}

func prefixFields(l *ipblock.Lengths) []field {
	return []field{
		{"address_v4", &l.AddressV4},
		{"address_v6", &l.AddressV6},
		{"block_v4", &l.BlockV4},
		{"block_v6", &l.BlockV6},
	}
}

func deviceFields(d *sqlthrottle.Devices) []field {
	return []field{
		{"lifetime", &d.Lifetime},
		{"window", &d.Window},
		{"per_device", &d.PerDevice},
		{"per_account", &d.PerAccount},
		{"addresses", &d.Addresses},
		{"room", &d.Room},
	}
}

func proofOfWorkFields(w *sqlthrottle.ProofOfWork) []field {
	return []field{
		{"price", &w.Price},
		{"pressure_price", &w.PressurePrice},
		{"max_price", &w.MaxPrice},
		{"always", &w.Always},
		{"prices", &w.Prices},
		{"hash_rate", &w.HashRate},
		{"kinds", &w.Kinds},
	}
}

func riskFields(r *sqlthrottle.RiskLimits) []field {
	return []field{
		{"accounts", threshold{&r.Accounts}},
		{"guesses", threshold{&r.Guesses}},
		{"site_failures", threshold{&r.SiteFailures}},
		{"site_factor", &r.SiteFactor},
	}
}

func keysOf(fields []field) []string {
	keys := make([]string, len(fields))
	for i, f := range fields {
		keys[i] = f.key
	}
	return keys
}

var wordStart = regexp.MustCompile(`([a-z])([A-Z])`)

// snakeCase turns "ProofOfWork.MaxPrice" into "proof_of_work.max_price".
func snakeCase(s string) string {
	return strings.ToLower(wordStart.ReplaceAllString(s, "${1}_$2"))
}
