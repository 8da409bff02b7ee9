package policyfile

import (
	"errors"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/sqlthrottle/go/internal/yamlfile"
	"github.com/sqlthrottle/go/ipblock"
	"github.com/sqlthrottle/go/sqlthrottle"
)

const day = 24 * time.Hour

const everyField = `# Réglages
directions: [answer]
rules:
  - name: burst
    by: address
    count: attempts
    limit: 10
    window: 10s
    penalty: 1h30m
  - name: slow
    by: account+address
    backoff: {free: 0, base: 3s, factor: 1.5, cap: 1h}
    quiet: 30d
    challenge: true
  - name: answers
    by: answer
    limit: 1_000
    window: 1 day
    secret: yes
    report_only: on
allow: [private, 203.0.113.7]
deny:
  - ::ffff:198.51.100.0/120
  - 2001:db8::/32
prefixes: {address_v4: 31, address_v6: 64, block_v4: 20, block_v6: 48}
devices:
  lifetime: 13w
  window: 2h
  per_device: 4
  per_account: 9.0
proof_of_work:
  price: 500ms
  pressure_price: 5s
  max_price: 1m
  always: true
  prices:
    192.0.2.0/24: 20s
    2001:db8:1::/48: 30s
  hash_rate: 1000
  kinds: [equihash, sha256]
risk:
  accounts: 6
  guesses: off
  site_failures: 50
  site_factor: 2.5
report_only: true
on_outage: local
`

func everyFieldPolicy() sqlthrottle.Policy {
	prefix := netip.MustParsePrefix
	return sqlthrottle.Policy{
		Rules: []sqlthrottle.Rule{
			{Name: "burst", By: sqlthrottle.ByAddress, Count: sqlthrottle.Attempts, Limit: 10, Window: 10 * time.Second, Penalty: 90 * time.Minute},
			{Name: "slow", By: sqlthrottle.ByAccountAddress, Quiet: 30 * day, Challenge: true,
				Backoff: &sqlthrottle.Backoff{Free: -1, Base: 3 * time.Second, Factor: 1.5, Cap: time.Hour}},
			{Name: "answers", By: "answer", Limit: 1000, Window: day, Secret: true, ReportOnly: true},
		},
		Allow:    append(ipblock.Private(), prefix("203.0.113.7/32")),
		Deny:     []netip.Prefix{prefix("198.51.100.0/24"), prefix("2001:db8::/32")},
		Prefixes: ipblock.Lengths{AddressV4: 31, AddressV6: 64, BlockV4: 20, BlockV6: 48},
		Devices:  &sqlthrottle.Devices{Lifetime: 91 * day, Window: 2 * time.Hour, PerDevice: 4, PerAccount: 9},
		ProofOfWork: &sqlthrottle.ProofOfWork{
			Price: 500 * time.Millisecond, PressurePrice: 5 * time.Second, MaxPrice: time.Minute, Always: true, HashRate: 1000,
			Prices: map[netip.Prefix]time.Duration{prefix("192.0.2.0/24"): 20 * time.Second, prefix("2001:db8:1::/48"): 30 * time.Second},
			Kinds:  []sqlthrottle.PuzzleKind{sqlthrottle.PuzzleEquihash, sqlthrottle.PuzzleSHA256},
		},
		Risk:       &sqlthrottle.RiskLimits{Accounts: 6, Guesses: -1, SiteFailures: 50, SiteFactor: 2.5},
		ReportOnly: true,
		OnOutage:   sqlthrottle.OutageLocal,
	}
}

// wantPolicy checks that text means want.
func wantPolicy(t *testing.T, text string, want sqlthrottle.Policy) {
	t.Helper()
	want, err := want.Resolve()
	if err != nil {
		t.Fatal(err)
	}
	got, err := Parse([]byte(text))
	if err != nil {
		t.Fatalf("%v, in\n%s", err, text)
	}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s\nwas read as %+v\n       want %+v", text, got, want)
	}
}

func TestEveryField(t *testing.T) {
	wantPolicy(t, everyField, everyFieldPolicy())
}

// A field added to the library must get a key, under the name that locate expects.
func TestKeysMirrorTheStructs(t *testing.T) {
	for typ, fields := range map[reflect.Type][]field{
		reflect.TypeFor[sqlthrottle.Policy]():      policyFields(new(sqlthrottle.Policy)),
		reflect.TypeFor[sqlthrottle.Rule]():        ruleFields(new(sqlthrottle.Rule)),
		reflect.TypeFor[sqlthrottle.Backoff]():     backoffFields(new(sqlthrottle.Backoff)),
		reflect.TypeFor[sqlthrottle.Devices]():     deviceFields(new(sqlthrottle.Devices)),
		reflect.TypeFor[sqlthrottle.ProofOfWork](): proofOfWorkFields(new(sqlthrottle.ProofOfWork)),
		reflect.TypeFor[sqlthrottle.RiskLimits]():  riskFields(new(sqlthrottle.RiskLimits)),
		reflect.TypeFor[ipblock.Lengths]():         prefixFields(new(ipblock.Lengths)),
	} {
		var want []string
		for f := range typ.Fields() {
			want = append(want, snakeCase(f.Name))
		}
		slices.Sort(want)
		if got := slices.Sorted(slices.Values(keysOf(fields))); !slices.Equal(got, want) {
			t.Errorf("%v has the keys %v, want %v", typ, got, want)
		}
	}
}

func TestMarshalRoundTrips(t *testing.T) {
	policies := map[string]sqlthrottle.Policy{
		"every field": everyFieldPolicy(),
		"names that look like YAML": {Rules: []sqlthrottle.Rule{
			{Name: "null", By: "404", Limit: 1, Window: time.Second},
			{Name: "true", By: "adress", Limit: 1, Window: time.Second},
		}},
	}
	for _, name := range sqlthrottle.PresetNames() {
		preset, err := sqlthrottle.Preset(name)
		if err != nil {
			t.Fatal(err)
		}
		policies[name] = preset
		wantPolicy(t, "preset: "+name, preset)
	}
	for name, policy := range policies {
		t.Run(name, func(t *testing.T) {
			text, err := Marshal(policy)
			if err != nil {
				t.Fatal(err)
			}
			wantPolicy(t, string(text), policy)
		})
	}
}

// Older releases refuse a key that they do not know.
func TestMarshalLeavesOutNewKeysUnlessAsked(t *testing.T) {
	text, err := Marshal(sqlthrottle.Recommended())
	if err != nil || strings.Contains(string(text), "kinds") || strings.Contains(string(text), "risk") {
		t.Errorf("got %v and\n%s", err, text)
	}
}

func TestMarshalRefusesWhatParseWould(t *testing.T) {
	for _, policy := range []sqlthrottle.Policy{{ReportOnly: true}, {Rules: []sqlthrottle.Rule{{By: sqlthrottle.ByAddress}}}} {
		if text, err := Marshal(policy); err == nil {
			t.Errorf("%+v was written as\n%s", policy, text)
		}
	}
}

func TestChangingAPreset(t *testing.T) {
	want := sqlthrottle.Classic()
	want.Rules = slices.DeleteFunc(want.Rules, func(r sqlthrottle.Rule) bool { return r.Name == "per-block" })
	want.Rules[len(want.Rules)-1].Limit = 3000
	want.Rules = append(want.Rules, sqlthrottle.Rule{By: sqlthrottle.ByAccount, Limit: 10, Window: time.Hour})
	want.Devices = &sqlthrottle.Devices{}
	wantPolicy(t, `
rules:
  - {by: account, limit: 010, window: 1h}
  - {name: global, limit: 3000}
devices: true
without: per-block
deny:
preset: classic
`, want)

	want = sqlthrottle.Recommended()
	want.Devices = nil
	want.ProofOfWork.HashRate = 1000
	wantPolicy(t, "preset: recommended\ndevices: off\nproof_of_work: {hash_rate: 1000}", want)
}

func TestRoomDoorsAndActions(t *testing.T) {
	const text = `
rules:
  - {by: address, limit: 5, window: 1h}
  - {by: address, limit: 5, window: 1h, headless: true}
  - {by: address, limit: 5, window: 1h, action: sign-up}
devices: {addresses: true, room: true}
forgive: true
forgive_stale: true
`
	want := sqlthrottle.Policy{
		Rules: []sqlthrottle.Rule{
			{Name: "address-5-failures-1h0m0s", By: sqlthrottle.ByAddress, Limit: 5, Window: time.Hour},
			{Name: "headless-address-5-failures-1h0m0s", By: sqlthrottle.ByAddress, Limit: 5, Window: time.Hour, Headless: true},
			{Name: "sign-up-address-5-failures-1h0m0s", By: sqlthrottle.ByAddress, Limit: 5, Window: time.Hour, Action: "sign-up"},
		},
		Devices:      &sqlthrottle.Devices{Addresses: true, Room: true},
		Forgive:      true,
		ForgiveStale: true,
	}
	wantPolicy(t, text, want)
	written, err := Marshal(want)
	if err != nil {
		t.Fatal(err)
	}
	wantPolicy(t, string(written), want)

	want = sqlthrottle.Recommended()
	want.Devices.Room = false
	want.ForgiveStale = false
	wantPolicy(t, "preset: recommended\ndevices: {room: false}\nforgive_stale: false", want)

	// Files from before these keys turn off what the keys build on, and must still load.
	want = sqlthrottle.Recommended()
	want.Devices.Addresses = false
	want.Forgive = false
	wantPolicy(t, "preset: recommended\ndevices: {addresses: false}\nforgive: false", want)
}

func TestRiskWithItsDefaults(t *testing.T) {
	want := sqlthrottle.Recommended()
	wantPolicy(t, "preset: recommended\nrisk: false", want)

	want.Risk = &sqlthrottle.RiskLimits{}
	wantPolicy(t, "preset: recommended\nrisk: true", want)
	written, err := Marshal(want)
	if err != nil {
		t.Fatal(err)
	}
	wantPolicy(t, string(written), want)
}

func TestAnchors(t *testing.T) {
	wantPolicy(t, `
rules:
  - &minute {name: minute, by: address, limit: &n 10, window: 1m}
  - window: 1h
    <<: *minute
    name: hour
  - &account {by: account, limit: *n, window: 1m}
  - {<<: [*account, *minute], limit: 9, name: both}
`, sqlthrottle.Policy{Rules: []sqlthrottle.Rule{
		{Name: "minute", By: sqlthrottle.ByAddress, Limit: 10, Window: time.Minute},
		{Name: "hour", By: sqlthrottle.ByAddress, Limit: 10, Window: time.Hour},
		{By: sqlthrottle.ByAccount, Limit: 10, Window: time.Minute},
		{Name: "both", By: sqlthrottle.ByAccount, Limit: 9, Window: time.Minute},
	}})
}

func TestHoweverItWasSaved(t *testing.T) {
	encoded := func(e encoding.Encoding) string {
		s, err := e.NewEncoder().String(everyField)
		if err != nil {
			t.Fatal(err)
		}
		return s
	}
	for name, text := range map[string]string{
		"BOM":                 "\ufeff" + everyField,
		"UTF-16LE":            encoded(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)),
		"UTF-16BE":            encoded(unicode.UTF16(unicode.BigEndian, unicode.UseBOM)),
		"UTF-16LE, no BOM":    encoded(unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)),
		"UTF-16BE, no BOM":    encoded(unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)),
		"UTF-32LE":            encoded(utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)),
		"UTF-32BE":            encoded(utf32.UTF32(utf32.BigEndian, utf32.UseBOM)),
		"code page comment":   encoded(charmap.Windows1252),
		"CRLF":                strings.ReplaceAll(everyField, "\n", "\r\n") + "\x1a",
		"CR":                  strings.ReplaceAll(everyField, "\n", "\r"),
		"pasted from the web": strings.ReplaceAll(everyField, " ", "\u00a0"),
		"document markers":    "---\n" + everyField + "---\n",
	} {
		t.Run(name, func(t *testing.T) { wantPolicy(t, text, everyFieldPolicy()) })
	}
}

func TestMistakes(t *testing.T) {
	const rule = "rules:\n  - by: address\n    limit: 5\n    window: 1m\n"
	const preset = "preset: classic\n"
	for _, tc := range []struct {
		text string
		line int
		want string
	}{
		{"", 0, "is empty"},
		{"# nothing\n---\n", 0, "is empty"},
		{"allow: [private]", 0, "no rules"},
		{"allow: [private]\nrules: []", 2, "no rules"},
		{preset + "rules: []", 2, "does not remove"},
		{preset + "without: [per-ip, per-block, blocks-per-user, global]", 0, "no rules"},
		{"preset: recomended", 1, `did you mean "recommended"?`},
		{"preset: strict", 1, "use one of classic, "},
		{"presets: classic", 1, `did you mean "preset"?`},
		{"preset:classic", 1, "a space after each colon"},
		{"preset: “classic”", 1, "curly quotes"},
		{preset + "reportOnly: true", 2, `did you mean "report_only"?`},
		{preset + "whitelist: [private]", 2, `did you mean "allow"?`},
		{preset + "report_only: ture", 2, `did you mean "true"?`},
		{preset + "report_only:", 2, "has no value"},
		{preset + "on_outage: locl", 2, `did you mean "local"?`},
		{preset + "devices:", 2, "expected true, false, or keys"},
		{preset + "devices:\n  lifetime: 0s", 3, "more than zero"},
		{preset + "risks: true", 2, `did you mean "risk"?`},
		{preset + "risk:", 2, "accounts, guesses, site_failures, site_factor"},
		{preset + "risk:\n  guess: 3", 3, `did you mean "guesses"?`},
		{preset + "risk:\n  accounts: 0", 3, `accounts: "0" is neither a count above zero nor "off"`},
		{preset + "risk:\n  guesses: -1", 3, `nor "off"`},
		{preset + "risk:\n  site_failures: on", 3, `nor "off"`},
		{preset + "risk:\n  site_factor: 0", 3, "more than zero"},
		{preset + "without:\n  - global\n  - per_ip", 4, `did you mean "per-ip"?`},
		{preset + "rules:\n  - name: globl\n    limit: 9", 3, `did you mean "global"?`},
		{preset + "rules:\n  - name: global\n  - name: global", 4, "already changed on line 3"},
		{preset + "allow:\n  - 10.0.0.0/8\n  - privat", 4, `did you mean "private"?`},
		{preset + "deny:\n  - 10.0.0.0/33", 3, "not an address"},
		{preset + "proof_of_work:\n  prices:\n    10.0.0.0/8: 2s\n    10.1.0.0/8: 3s", 5, "has a price already"},
		{preset + "---\n" + preset, 2, "second YAML document"},
		{preset + preset, 2, "given twice"},
		{rule + "without: [global]", 5, "no preset"},
		{rule + "    penalti: 1m", 5, `did you mean "penalty"?`},
		{rule + "    count: failure", 5, `did you mean "failures"?`},
		{rule + "    penalty: 60", 5, "needs a unit"},
		{rule + "    penalty: -1m", 5, "not a duration"},
		{rule + "    penalty: [1m]", 5, "a single value"},
		{rule + "    name: caf\xe9", 5, "not UTF-8"},
		{rule + "\tpenalty: 1m", 5, "not tabs"},
		{rule + "    name: a\x1b[2J", 5, "control character U+001B"},
		{rule + "    name: a: b", 5, "not valid YAML"},
		{"```yaml\n" + rule, 1, "not valid YAML"},
		{rule + "    penalty: *long", 5, "unknown anchor"},
		{"rules:\n  - by: address\n    limit: 1.000", 3, "not a count"},
		{"rules:\n  - by: adress", 2, `did you mean "address"?`},
		{"rules:\n  - by: Account", 2, `did you mean "account"?`},
		{"rules:\n  - by: ip", 2, `did you mean "address"?`},
		{"rules:\n  - by: otp", 2, `declare it: "directions: [otp]"`},
		{"directions: [otp]\nrules:\n  - by: opt", 3, `did you mean "otp"?`},
		{"rules:\n  - limit: 5", 2, `needs "by"`},
		{"rules:\n  - by: address\n    limit: 0", 3, "more than zero"},
		{"rules:\n  - by: address\n    limit: 1,000", 3, "not a count"},
		{"rules:\n  - by: address\n    backoff: {factor: .nan}", 3, "not a number"},
		{"rules:\n  - &a {<<: *a}", 2, "nest more than"},
		{rule + "  - <<: [&a {by: block}" + strings.Repeat(", *a", 100) + "]", 5, "mappings are merged"},
		{strings.Repeat("#", yamlfile.MaxSize+1), 0, "at most 1 MiB"},

		// These are the library's complaints, traced to their lines.
		{rule + "    action: sign up", 5, "action: "},
		{rule + "    action: sign-up\n    headless: true", 6, "headless: "},
		{rule + "    headless: true\n    challenge: true", 6, "challenge: "},
		{rule + "  - by: account\n    limit: 5", 5, "window (not given): "},
		{rule + "  - by: account\n    backoff:\n      base: 1s\n      factor: 0.5", 8, "factor: "},
		{preset + "without: per-ip\nrules:\n  - name: global\n    count: blocks", 5, "count: "},
		{preset + "prefixes:\n  block_v6: 48\n  block_v4: 33", 4, "block_v4: "},
		{preset + "proof_of_work:\n  price: 1m\n  max_price: 10s", 3, "price: "},
		{preset + "proof_of_work:\n  kinds: [equihsh]", 3, "equihash"},
		{preset + "proof_of_work:\n  kinds: [sha256, sha256]", 3, "kinds: lists sha256 twice"},
		{preset + "proof_of_work:\n  prices:\n    10.0.0.0/8: 1s\n    192.0.2.0/24: 1h", 5, "prices: 1h"},
	} {
		_, err := Parse([]byte(tc.text))
		got, ok := errors.AsType[*Error](err)
		if !ok || got.Line != tc.line || !strings.Contains(got.Problem, tc.want) {
			t.Errorf("%.100q\n got %v\nwant line %d: ...%s...", tc.text, err, tc.line, tc.want)
		}
	}
}

func TestLoad(t *testing.T) {
	path := filepath.Join(t.TempDir(), "policy.yaml")
	if _, err := Load(path); !errors.Is(err, os.ErrNotExist) {
		t.Errorf("a missing file: %v", err)
	}
	for text, want := range map[string]string{
		"\npreset: clasic": `: line 2: unknown preset "clasic": did you mean "classic"?`,
		"preset: classic" + strings.Repeat("\n", yamlfile.MaxSize): ": a policy may be at most 1 MiB",
	} {
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		if _, err := Load(path); err == nil || err.Error() != path+want {
			t.Errorf("got %v, want %s", err, path+want)
		}
	}
}

func TestDocumentation(t *testing.T) {
	page, err := os.ReadFile("../../docs/policy-file.md")
	if err != nil {
		t.Fatal(err)
	}
	examples := regexp.MustCompile("(?s)```yaml\n(.*?)```").FindAllSubmatch(page, -1)
	if len(examples) == 0 {
		t.Fatal("the page has no examples")
	}
	for _, m := range examples {
		if _, err := Parse(m[1]); err != nil {
			t.Errorf("%v, in\n%s", err, m[1])
		}
	}
	for _, m := range regexp.MustCompile(`([a-z][a-z_46]+):\s`).FindAllStringSubmatch(everyField, -1) {
		if !strings.Contains(string(page), "`"+m[1]+"`") {
			t.Errorf("the page does not describe %s", m[1])
		}
	}
}

// Whatever Parse accepts must survive being written and read again.
func FuzzParse(f *testing.F) {
	f.Add([]byte(everyField))
	f.Add([]byte("preset: recommended\nwithout: [global]\nrules: [{name: per-ip, limit: 3}]"))
	f.Add([]byte("rules: [&a {by: block, backoff: true}, {<<: *a, name: b}]"))
	f.Add([]byte("\xff\xfep\x00"))
	f.Fuzz(func(t *testing.T, data []byte) {
		policy, err := Parse(data)
		if err != nil {
			if !errors.As(err, new(*Error)) {
				t.Fatalf("%v is a %[1]T", err)
			}
			return
		}
		text, err := Marshal(policy)
		if err != nil {
			t.Fatal(err)
		}
		wantPolicy(t, string(text), policy)
	})
}
