package policyfile

import (
	"bytes"
	"errors"
	"maps"
	"net/netip"
	"slices"
	"strconv"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/sqlthrottle/go/internal/human"
	"github.com/sqlthrottle/go/ipblock"
	"github.com/sqlthrottle/go/sqlthrottle"
)

// Marshal checks a policy and writes it in full, defaults included, in a form
// that [Parse] reads back.
func Marshal(policy sqlthrottle.Policy) ([]byte, error) {
	if len(policy.Rules) == 0 {
		return nil, errors.New("the policy has no rules, and a policy file needs at least one")
	}
	policy, err := policy.Resolve()
	if err != nil {
		return nil, err
	}
	named := &yaml.Node{Kind: yaml.SequenceNode, Style: yaml.FlowStyle}
	known := slices.Clone(builtInDirections)
	for _, r := range policy.Rules {
		if by := string(r.By); !slices.Contains(known, by) {
			known = append(known, by)
			named.Content = append(named.Content, stringNode(by))
		}
	}
	root := encode(policyFields(&policy))
	if len(named.Content) > 0 {
		root.Content = slices.Insert(root.Content, 0, stringNode(keyDirections), named)
	}

	var out bytes.Buffer
	encoder := yaml.NewEncoder(&out)
	encoder.SetIndent(2)
	if err := encoder.Encode(root); err != nil {
		return nil, err
	}
	err = encoder.Close()
	return out.Bytes(), err
}

// encode returns nil for a value that is not set.
func encode(source any) *yaml.Node {
	switch v := source.(type) {
	case *string:
		return ifSet(*v != "", stringNode(*v))
	case *bool:
		return ifSet(*v, plainNode("true"))
	case *int:
		return ifSet(*v != 0, plainNode(strconv.Itoa(*v)))
	case *float64:
		return ifSet(*v != 0, plainNode(strconv.FormatFloat(*v, 'g', -1, 64)))
	case *time.Duration:
		return ifSet(*v != 0, plainNode(human.Duration(*v)))
	case *[]netip.Prefix:
		return ifSet(len(*v) > 0, encodePrefixes(*v))
	case *map[netip.Prefix]time.Duration:
		prices := &yaml.Node{Kind: yaml.MappingNode}
		for _, p := range slices.SortedFunc(maps.Keys(*v), netip.Prefix.Compare) {
			prices.Content = append(prices.Content, stringNode(p.String()), plainNode(human.Duration((*v)[p])))
		}
		return ifSet(len(*v) > 0, prices)
	case word:
		return encode(v.value)
	case orZero:
		return encode(v.value)
	case freeTries:
		return plainNode(strconv.Itoa(max(0, *v.value)))
	case threshold:
		if *v.value < 0 {
			return plainNode("off")
		}
		return encode(v.value)
	case *sqlthrottle.Direction:
		return encode((*string)(v))
	case *[]sqlthrottle.PuzzleKind:
		kinds := &yaml.Node{Kind: yaml.SequenceNode, Style: yaml.FlowStyle}
		for _, kind := range *v {
			kinds.Content = append(kinds.Content, stringNode(string(kind)))
		}
		return ifSet(len(*v) > 0, kinds)
	case *[]sqlthrottle.Rule:
		rules := &yaml.Node{Kind: yaml.SequenceNode}
		for _, r := range *v {
			rules.Content = append(rules.Content, encode(ruleFields(&r)))
		}
		return rules
	case section:
		if v.on {
			return encode(v.enable())
		}
	case []field:
		group := &yaml.Node{Kind: yaml.MappingNode}
		for _, f := range v {
			if value := encode(f.value); value != nil {
				group.Content = append(group.Content, stringNode(f.key), value)
			}
		}
		return group
	}
	return nil
}

func encodePrefixes(prefixes []netip.Prefix) *yaml.Node {
	list := &yaml.Node{Kind: yaml.SequenceNode}
	private := ipblock.Private()
	for len(prefixes) > 0 {
		name, n := prefixes[0].String(), 1
		if len(prefixes) >= len(private) && slices.Equal(prefixes[:len(private)], private) {
			name, n = privateSet, len(private)
		}
		list.Content = append(list.Content, stringNode(name))
		prefixes = prefixes[n:]
	}
	return list
}

func ifSet(set bool, n *yaml.Node) *yaml.Node {
	if !set {
		return nil
	}
	return n
}

func plainNode(s string) *yaml.Node {
	return &yaml.Node{Kind: yaml.ScalarNode, Value: s}
}

// stringNode is quoted if YAML would take it for anything but a string.
func stringNode(s string) *yaml.Node {
	return &yaml.Node{Kind: yaml.ScalarNode, Tag: "!!str", Value: s}
}
