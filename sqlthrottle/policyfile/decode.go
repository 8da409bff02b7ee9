package policyfile

import (
	"errors"
	"fmt"
	"net/netip"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/sqlthrottle/go/internal/yamlfile"
	"github.com/sqlthrottle/go/sqlthrottle"
)

// These keys steer the reading of a file, and are no part of a Policy.
const (
	keyPreset     = "preset"
	keyWithout    = "without"
	keyDirections = "directions"
)

const howToGetRules = `list some under "rules", or start from a preset, as in "preset: recommended"`

type entry = yamlfile.Entry

type decoder struct {
	policy      sqlthrottle.Policy
	presetRules []string       // names of the leading rules, which the file may change
	directions  []string       // what "by" may say
	lines       map[string]int // by path, as in "rules[2].backoff.cap"
}

func decodePolicy(root entry) (sqlthrottle.Policy, error) {
	d := decoder{directions: slices.Clone(builtInDirections), lines: make(map[string]int)}
	if err := d.file(root); err != nil {
		return sqlthrottle.Policy{}, err
	}
	if len(d.policy.Rules) == 0 { // which the library would take for the classic limits
		return sqlthrottle.Policy{}, yamlfile.ErrorAt(d.lines["rules"], "the policy has no rules: %s", howToGetRules)
	}
	policy, err := d.policy.Resolve()
	if err != nil {
		return sqlthrottle.Policy{}, d.locate(err)
	}
	return policy, nil
}

// file reads the steering keys first, wherever they stand, and then the rest.
func (d *decoder) file(root entry) error {
	entries, err := root.Entries()
	if err != nil {
		return err
	}
	for _, step := range []struct {
		key  string
		read func(entry) error
	}{{keyPreset, d.preset}, {keyWithout, d.without}, {keyDirections, d.declare}} {
		if i := indexOf(entries, step.key); i >= 0 {
			if err := step.read(entries[i]); err != nil {
				return err
			}
			entries = slices.Delete(entries, i, i+1)
		}
	}
	return d.fields(entries, "", policyFields(&d.policy), keyPreset, keyWithout, keyDirections)
}

func indexOf(entries []entry, key string) int {
	return slices.IndexFunc(entries, func(e entry) bool { return e.Key == key })
}

func (d *decoder) preset(e entry) error {
	name, err := e.Word("preset", sqlthrottle.PresetNames())
	if err != nil {
		return err
	}
	if d.policy, err = sqlthrottle.Preset(name); err != nil {
		return e.Errorf("%v", err)
	}
	for _, r := range d.policy.Rules {
		d.presetRules = append(d.presetRules, r.Name)
	}
	return nil
}

func (d *decoder) without(e entry) error {
	for _, item := range e.Items() {
		if len(d.presetRules) == 0 {
			return item.Errorf("there is no preset with rules to leave out")
		}
		name, err := item.Word("preset rule", d.presetRules)
		if err != nil {
			return err
		}
		i := slices.Index(d.presetRules, name)
		d.presetRules = slices.Delete(d.presetRules, i, i+1)
		d.policy.Rules = slices.Delete(d.policy.Rules, i, i+1)
	}
	return nil
}

// declare reads the app's own directions. Were any name accepted undeclared,
// "by: adress" would make a rule that never counts anything.
func (d *decoder) declare(e entry) error {
	for _, item := range e.Items() {
		name, err := item.Text()
		if err != nil {
			return err
		}
		d.directions = append(d.directions, name)
	}
	return nil
}

// fields sets what the entries give, and leaves the other fields as they are.
func (d *decoder) fields(entries []entry, path string, fields []field, otherKeys ...string) error {
	keys := keysOf(fields)
	for _, e := range entries {
		i := slices.Index(keys, e.Key)
		if i < 0 {
			return yamlfile.ErrorAt(e.Line, "%s", yamlfile.Unknown("key", e.Key, append(keys, otherKeys...)))
		}
		path := strings.TrimPrefix(path+"."+e.Key, ".")
		d.lines[path] = e.Line
		if err := d.value(e, path, fields[i].value); err != nil {
			return err
		}
		switch v := fields[i].value.(type) {
		case *int, *float64, *time.Duration:
			if reflect.ValueOf(v).Elem().IsZero() {
				return e.Errorf("must be more than zero")
			}
		}
	}
	return nil
}

func (d *decoder) value(e entry, path string, target any) (err error) {
	switch v := target.(type) {
	case *string:
		*v, err = e.Text()
	case *bool:
		*v, err = e.Boolean()
	case *int:
		*v, err = e.Integer()
	case *float64:
		*v, err = e.Number()
	case *time.Duration:
		*v, err = e.Duration()
	case *[]netip.Prefix:
		*v, err = prefixList(e)
	case *map[netip.Prefix]time.Duration:
		*v, err = d.prices(e, path)
	case word:
		*v.value, err = e.Word(e.Key+" value", v.choices)
	case orZero:
		err = d.value(e, path, v.value)
	case freeTries:
		if *v.value, err = e.Integer(); *v.value == 0 {
			*v.value = -1
		}
	case threshold:
		*v.value, err = countOrOff(e)
	case *sqlthrottle.Direction:
		*v, err = d.direction(e)
	case *[]sqlthrottle.PuzzleKind:
		*v, err = puzzleKinds(e)
	case *[]sqlthrottle.Rule:
		err = d.rules(e)
	case section:
		err = d.section(e, path, v)
	case []field:
		err = d.group(e, path, v)
	}
	return err
}

// countOrOff reads a [threshold]. Zero is refused, since it might mean "always" or "never".
func countOrOff(e entry) (int, error) {
	text, err := e.Text()
	if err != nil {
		return 0, err
	}
	if on, err := e.Boolean(); err == nil && !on {
		return -1, nil
	}
	count, err := e.Integer()
	if err != nil || count == 0 {
		return 0, e.Errorf(`%.60q is neither a count above zero nor "off"`, text)
	}
	return count, nil
}

func (d *decoder) group(e entry, path string, fields []field) error {
	entries, err := e.Entries()
	if err != nil {
		return err
	}
	return d.fields(entries, path, fields)
}

func (d *decoder) section(e entry, path string, s section) error {
	if e.Node.Kind != yaml.ScalarNode {
		return d.group(e, path, s.enable())
	}
	switch on, err := e.Boolean(); {
	case err != nil:
		return e.Errorf("expected true, false, or keys indented below it: %s", strings.Join(keysOf(s.enable()), ", "))
	case on:
		s.enable()
	default:
		s.clear()
	}
	return nil
}

func (d *decoder) direction(e entry) (sqlthrottle.Direction, error) {
	name, err := e.Text()
	if err == nil && !slices.Contains(d.directions, name) {
		err = yamlfile.ErrorAt(e.Line, `%s If it is the app's own, declare it: "%s: [%.60s]"`,
			yamlfile.Unknown("direction", name, d.directions), keyDirections, name)
	}
	return sqlthrottle.Direction(name), err
}

func puzzleKinds(e entry) ([]sqlthrottle.PuzzleKind, error) {
	var kinds []sqlthrottle.PuzzleKind
	for _, item := range e.Items() {
		name, err := item.Word("puzzle kind", oneOf(sqlthrottle.PuzzleSHA256, sqlthrottle.PuzzleEquihash))
		if err != nil {
			return nil, err
		}
		kinds = append(kinds, sqlthrottle.PuzzleKind(name))
	}
	return kinds, nil
}

func (d *decoder) prices(e entry, path string) (map[netip.Prefix]time.Duration, error) {
	if e.Null() {
		return nil, nil
	}
	entries, err := e.Entries()
	if err != nil || len(entries) == 0 {
		return nil, err
	}
	prices := make(map[netip.Prefix]time.Duration)
	for _, item := range entries {
		name := item.Key
		item.Key = e.Key
		prefixes, err := prefixesNamed(item, name)
		if err != nil {
			return nil, err
		}
		price, err := item.Duration()
		if err != nil {
			return nil, err
		}
		for _, p := range prefixes {
			if _, ok := prices[p]; ok {
				return nil, item.Errorf("%s has a price already", p)
			}
			prices[p] = price
			d.lines[path+"["+p.String()+"]"] = item.Line
		}
	}
	return prices, nil
}

func (d *decoder) rules(e entry) error {
	if len(d.presetRules) > 0 && e.Node.Kind == yaml.SequenceNode && len(e.Node.Content) == 0 {
		return e.Errorf("an empty list does not remove the preset's rules: name them in %q, or drop this line", keyWithout)
	}
	for _, item := range e.Items() {
		if err := d.rule(item); err != nil {
			return err
		}
	}
	return nil
}

// rule changes the preset's rule of the same name, or else adds a rule.
func (d *decoder) rule(item entry) error {
	entries, err := item.Entries()
	if err != nil {
		return err
	}
	var name string
	if i := indexOf(entries, "name"); i >= 0 {
		name = strings.TrimSpace(entries[i].Node.Value)
	}
	i := slices.Index(d.presetRules, name)
	if i < 0 {
		i = len(d.policy.Rules)
		d.policy.Rules = append(d.policy.Rules, sqlthrottle.Rule{})
	}
	path := fmt.Sprintf("rules[%d]", i)
	if first, ok := d.lines[path]; ok {
		return yamlfile.ErrorAt(item.Line, "rule %q is already changed on line %d", name, first)
	}
	d.lines[path] = item.Line
	rule := &d.policy.Rules[i]
	if err := d.fields(entries, path, ruleFields(rule)); err != nil {
		return err
	}
	switch {
	case rule.By != "":
		return nil
	case name != "" && len(d.presetRules) > 0:
		return yamlfile.ErrorAt(item.Line, `%s A new rule needs "by".`, yamlfile.Unknown("preset rule", name, d.presetRules))
	}
	return yamlfile.ErrorAt(item.Line, `the rule needs "by": one of %s`, strings.Join(d.directions, ", "))
}

// lastKey finds "prices" in "proof_of_work.prices[10.0.0.0/8]".
var lastKey = regexp.MustCompile(`(\w+)(?:\[[^\]]*\])?$`)

// locate gives a complaint of the library's the file's own words, and the line
// of its field or of the closest thing around that field.
func (d *decoder) locate(err error) error {
	fieldErr, ok := errors.AsType[*sqlthrottle.FieldError](err)
	if !ok {
		return yamlfile.ErrorAt(0, "%v", err)
	}
	path := snakeCase(fieldErr.Field)
	key := path
	if m := lastKey.FindStringSubmatch(path); m != nil {
		key = m[1]
	}
	if d.lines[path] == 0 {
		key += " (not given)"
	}
	for d.lines[path] == 0 && path != "" {
		path = path[:max(0, strings.LastIndexAny(path, ".["))]
	}
	return yamlfile.ErrorAt(d.lines[path], "%s: %s", key, fieldErr.Problem)
}
