package main

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/sqlthrottle/go/cmd/internal/settings"
)

// A serveConfig is all that one process is to do. A command line without
// --config stands for one site, whose options are also the process's.
type serveConfig struct {
	file    settings.File // with no Path, if there is none
	process *serveOptions // only the flags marked by markProcessWide count here
	sites   []*serveOptions
}

// processWide is the annotation of a flag that cannot differ between sites.
const processWide = "sqlthrottle_process_wide"

func markProcessWide(flag *pflag.Flag) {
	if flag.Annotations == nil {
		flag.Annotations = map[string][]string{}
	}
	flag.Annotations[processWide] = []string{"true"}
}

func isProcessWide(flag *pflag.Flag) bool { return flag != nil && flag.Annotations[processWide] != nil }

// loadServeConfig reads a configuration file. A site's keys replace the flags
// of the command line, which replace the keys at the top of the file.
func loadServeConfig(path string, commandLine settings.List) (serveConfig, error) {
	file, err := settings.Load(path)
	if err != nil {
		return serveConfig{}, err
	}
	c := serveConfig{file: file}
	// Applied alone first, so that a mistake is found even in a key that is replaced.
	if _, err := c.newOptions(file.Settings); err != nil {
		return c, err
	}
	top := overlay(file.Settings, commandLine)
	if c.process, err = c.newOptions(top); err != nil {
		return c, err
	}

	for _, site := range sitesOf(file) {
		o, err := c.siteOptions(top, site)
		if err != nil {
			return c, err
		}
		c.sites = append(c.sites, o)
	}
	return c, c.checkProxyKeysAreUsed(top)
}

// checkProxyKeysAreUsed finds a key about proxies, at the top of the file, that no site inherits.
func (c serveConfig) checkProxyKeysAreUsed(top settings.List) error {
	if slices.ContainsFunc(c.sites, func(o *serveOptions) bool { return o.proxy.Upstream != "" }) {
		return nil
	}
	for _, s := range top {
		if c.process.proxyOnly.Lookup(s.Name) != nil {
			return c.file.Errorf(s.Line, "%q is about a proxy, but no site has an upstream", s.Name)
		}
	}
	return nil
}

// sitesOf returns a file's sites. A file that lists none describes one site, with no name.
func sitesOf(file settings.File) []settings.Site {
	if file.Sites == nil {
		return []settings.Site{{}}
	}
	return file.Sites
}

// overlay returns the settings of above, and those of below that they do not replace.
func overlay(below, above settings.List) settings.List {
	for _, s := range above {
		below = below.Without(s.Name)
		if s.Name == "policy" || s.Name == "preset" { // two ways to say one thing
			below = below.Without("policy", "preset")
		}
	}
	return slices.Concat(below, above)
}

// newOptions returns what serve would make of these settings as flags.
func (c serveConfig) newOptions(list settings.List) (*serveOptions, error) {
	o := &serveOptions{given: list}
	o.register(new(cobra.Command))
	for _, s := range list {
		if err := c.file.Apply(o.flags, s); err != nil {
			return nil, err
		}
	}
	if s, ok := list.Find("policy"); ok && o.flags.Changed("preset") {
		return nil, c.file.Errorf(s.Line, `give "policy" or "preset", not both; a policy file can start from a preset`)
	}
	return o, nil
}

func (c serveConfig) siteOptions(top settings.List, site settings.Site) (*serveOptions, error) {
	for _, s := range site.Settings {
		if isProcessWide(c.process.flags.Lookup(s.Name)) {
			return nil, c.file.Errorf(s.Line, "%q is the same for every site, so it belongs at the top of the file", s.Name)
		}
	}
	list := overlay(top, site.Settings)
	if _, isProxy := list.Find("upstream"); !isProxy {
		// What the top of the file says about proxies is not meant for a callout API.
		c.process.proxyOnly.VisitAll(func(flag *pflag.Flag) { top = top.Without(flag.Name) })
		list = overlay(top, site.Settings)
	}
	o, err := c.newOptions(list)
	if err != nil {
		return nil, err
	}
	o.name = site.Name
	o.line = site.Line
	if !o.flags.Changed("realm") {
		// Otherwise a login to one app would earn trust for the same name at another.
		o.db.realm = site.Name
	}
	return o, nil
}

// check finds the mistakes that need no other file and no database.
func (c serveConfig) check() error {
	policies := map[string]*serveOptions{} // by realm
	for _, o := range c.sites {
		if err := o.check(); err != nil {
			return c.blame(o, usageError{err})
		}
		first := cmp.Or(policies[o.db.realm], o)
		policies[o.db.realm] = first
		if first.policy.name() != o.policy.name() {
			return c.blame(o, fmt.Errorf("--realm %q is also the realm of the site %s, which has another policy; a realm has one policy", o.db.realm, first.name))
		}
		if first.history != o.history {
			return c.blame(o, fmt.Errorf("--history differs from that of the site %s, which has the same realm; a realm has one history", first.name))
		}
		if first.webhook != o.webhook { // each of a realm's notices comes from whichever site sees it first
			return c.blame(o, fmt.Errorf("--webhook differs from that of the site %s, which has the same realm; a realm has one webhook", first.name))
		}
	}
	return nil
}

var flagInMessage = regexp.MustCompile(`--([a-z0-9-]+)`)

// blame says which site an error is about, and the line of the first flag that the error names.
func (c serveConfig) blame(o *serveOptions, err error) error {
	if c.file.Path == "" || err == nil {
		return err
	}
	line := o.line
	for _, match := range flagInMessage.FindAllStringSubmatch(err.Error(), -1) {
		if s, ok := o.given.Find(match[1]); ok && s.Line > 0 {
			line = s.Line
			break
		}
	}
	if o.name != "" {
		err = errors.New("site " + o.name + ": " + err.Error())
	}
	return c.file.Errorf(line, "%s", err)
}

// differences names the flags, of the process or else of a site, whose values differ.
func (o *serveOptions) differences(other *serveOptions, ofProcess bool) []string {
	var names []string
	o.flags.VisitAll(func(flag *pflag.Flag) {
		if isProcessWide(flag) == ofProcess && flag.Value.String() != other.flags.Lookup(flag.Name).Value.String() {
			names = append(names, flag.Name)
		}
	})
	return names
}
