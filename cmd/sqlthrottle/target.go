package main

import (
	"net/netip"
	"regexp"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/sqlthrottle/go/internal/rules"
	"github.com/sqlthrottle/go/internal/safetext"
	"github.com/sqlthrottle/go/ipblock"
	"github.com/sqlthrottle/go/sqlthrottle"
)

// targetFlags say whom a command is about.
type targetFlags struct {
	user, account, ip, block string
	key                      string
	values                   []string
	action                   string
	headless                 bool
}

func (f *targetFlags) registerNames(cmd *cobra.Command) {
	cmd.Flags().StringVar(&f.user, "user", "", "`name` as it is typed at the login")
	cmd.Flags().StringVar(&f.account, "account", "", "the app's own account `key`, if it passes one in place of the name")
	completeWords(cmd, "user")
	completeWords(cmd, "account")
}

// registerOneAccount requires --user or --account.
func (f *targetFlags) registerOneAccount(cmd *cobra.Command) {
	f.registerNames(cmd)
	cmd.MarkFlagsOneRequired("user", "account")
	cmd.MarkFlagsMutuallyExclusive("user", "account")
}

func (f *targetFlags) registerAccount(cmd *cobra.Command) {
	f.registerNames(cmd)
	cmd.Flags().StringArrayVar(&f.values, "value", nil, "a value in one of the app's own directions, as `direction=value`")
	completeWords(cmd, "value")
}

func (f *targetFlags) registerAddress(cmd *cobra.Command) {
	cmd.Flags().StringVar(&f.ip, "ip", "", "client `address`")
	completeWords(cmd, "ip")
}

func (f *targetFlags) registerKey(cmd *cobra.Command) {
	cmd.Flags().StringVar(&f.key, "key", "", "a `digest` that status or history has printed, such as '#1f2e3d4c5b6a7988'")
	completeWords(cmd, "key")
}

func (f *targetFlags) register(cmd *cobra.Command) {
	f.registerAccount(cmd)
	f.registerAddress(cmd)
	f.registerKey(cmd)
	cmd.Flags().StringVar(&f.block, "block", "", "block, as a `prefix` or any address in it")
	cmd.Flags().StringVar(&f.action, "action", "", "go by the counts of the action with this `name`, such as sign-up, and not of logins")
	completeWords(cmd, "action")
	completeWords(cmd, "block")
	cmd.MarkFlagsOneRequired("user", "account", "ip", "block", "value", "key")
	for _, other := range []string{"user", "account", "ip", "block", "value", "action"} {
		cmd.MarkFlagsMutuallyExclusive("key", other)
	}
	cmd.MarkFlagsMutuallyExclusive("user", "account")
	cmd.MarkFlagsMutuallyExclusive("ip", "block")
}

// keyPattern makes a key's "#" optional, since a shell takes it for the start of a comment.
var keyPattern = regexp.MustCompile(`^#?[0-9a-f]{16}$`)

// resolve needs the policy, which says how long an address and a block are.
func (f *targetFlags) resolve(policy sqlthrottle.Policy) (sqlthrottle.Target, error) {
	target := sqlthrottle.Target{Username: f.user, Account: f.account, Values: map[sqlthrottle.Direction]string{}}
	target.Action = f.action
	target.Headless = f.headless
	if err := checkAction(policy, f.action); err != nil {
		return target, err
	}
	if f.key != "" {
		if !keyPattern.MatchString(f.key) {
			return target, usageErrorf("--key takes a digest as status prints it, such as '#1f2e3d4c5b6a7988', not %.40q", f.key)
		}
		target.Key = "#" + strings.TrimPrefix(f.key, "#")
	}
	if f.ip != "" {
		p, err := parseUnit("--ip", f.ip, policy.Prefixes.Address)
		if err != nil {
			return target, err
		}
		target.Addr = p.Addr()
	}
	if f.block != "" {
		p, err := parseUnit("--block", f.block, policy.Prefixes.Block)
		if err != nil {
			return target, err
		}
		target.Block = policy.Prefixes.Block(p.Addr())
	}
	for _, pair := range f.values {
		name, value, ok := strings.Cut(pair, "=")
		by := sqlthrottle.Direction(name)
		i := slices.IndexFunc(policy.Rules, func(r sqlthrottle.Rule) bool { return r.By == by })
		switch _, twice := target.Values[by]; {
		case !ok:
			return target, usageErrorf("--value takes direction=value, as in otp=alice")
		case by == sqlthrottle.ByPassword || i >= 0 && policy.Rules[i].Secret:
			return target, usageErrorf("--value: values of %q are secret, and do not belong on a command line", by)
		case i < 0 || !namedDirection(by):
			return target, usageErrorf("--value: the policy has no direction of the app's own called %q", by)
		case twice:
			return target, usageErrorf("--value: %q is given twice", by)
		}
		target.Values[by] = value
	}
	return target, nil
}

func checkAction(policy sqlthrottle.Policy, action string) error {
	actions := rules.Actions(policy)
	switch {
	case action == "" || slices.Contains(actions, action):
		return nil
	case len(actions) == 0:
		return usageErrorf("--action: the policy has no rule for any action")
	}
	return usageErrorf("--action: the policy has no rule for %.64q, only for %s", action, strings.Join(actions, ", "))
}

// meetsRule reports whether a rule on a password or a value applies to the target's kind of attempt.
func meetsRule(target sqlthrottle.Target, r sqlthrottle.Rule) bool {
	return r.Action == target.Action || (r.Action == "" && namedDirection(r.By))
}

// checkValuesAreCounted finds a value that only another action's rules count. Looking
// for that value would find nothing, however long it has been blocked.
func checkValuesAreCounted(policy sqlthrottle.Policy, target sqlthrottle.Target) error {
	for _, rule := range policy.Rules {
		_, given := target.Values[rule.By]
		counts := func(r sqlthrottle.Rule) bool { return r.By == rule.By && meetsRule(target, r) }
		if given && !slices.ContainsFunc(policy.Rules, counts) {
			return usageErrorf("--value: %q is counted only with --action %s", rule.By, rule.Action)
		}
	}
	return nil
}

// parseUnit reads an address, or a prefix that is exactly the unit around one.
func parseUnit(flag, text string, unit func(netip.Addr) netip.Prefix) (netip.Prefix, error) {
	p, err := ipblock.ParsePrefix(text)
	if err != nil {
		return p, usageErrorf("%s: %w", flag, err)
	}
	if want := unit(p.Addr()); !p.IsSingleIP() && p != want {
		return p, usageErrorf("%s takes an address or a /%d under this policy, not %s", flag, want.Bits(), p)
	}
	return p, nil
}

func namedDirection(by sqlthrottle.Direction) bool {
	switch by {
	case sqlthrottle.ByAddress, sqlthrottle.ByBlock, sqlthrottle.ByAccount, sqlthrottle.ByAccountAddress,
		sqlthrottle.ByGlobal, sqlthrottle.ByPassword:
		return false
	}
	return true
}

// describeTarget returns, for instance, `"alice" from 192.0.2.7`.
func describeTarget(t sqlthrottle.Target) string { return safetext.Terminal(t.String()) }
