package main

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"slices"
	"strings"

	"github.com/sqlthrottle/go/internal/dsn"
	"github.com/sqlthrottle/go/internal/safetext"
	"github.com/sqlthrottle/go/migrations"
	"github.com/sqlthrottle/go/sqlthrottle"
)

// A servePlan is a configuration that has passed every check.
type servePlan struct {
	serveConfig
	uses     []portUse
	policies map[string]sqlthrottle.Policy // by site; read only once, because the file may be a pipe
}

// rehearse starts every site on a database in memory, with no port, and stops
// them again. That finds the mistakes that a real start would, and leaves nothing
// behind. What it cannot know is whether the database answers and the ports are free.
func (d *daemon) rehearse(ctx context.Context, c serveConfig, log *slog.Logger) (plan servePlan, err error) {
	plan = servePlan{serveConfig: c, policies: map[string]sqlthrottle.Policy{}}
	if err := c.check(); err != nil {
		return plan, err
	}
	if plan.uses, err = c.portUses(len(d.token) > 0); err != nil {
		return plan, err
	}
	if err := dsn.Check(c.process.source()); err != nil {
		return plan, c.blame(c.process, fmt.Errorf("--dsn: %w", err))
	}
	cfg := d.shared
	cfg.TablePrefix = c.process.db.tablePrefix
	if _, isSQLite := dsn.SQLitePath(c.process.source()); isSQLite && cfg.Secret == nil {
		cfg.Secret = []byte(newSecret())
	}

	db, err := dsn.Open(ctx, "sqlite::memory:")
	if err != nil {
		return plan, err
	}
	defer db.Close()
	if err := migrations.Up(ctx, db, migrations.WithTablePrefix(cfg.TablePrefix)); err != nil {
		return plan, c.blame(c.process, err)
	}
	for _, o := range c.sites {
		if cfg.Policy, err = o.loadPolicy(); err != nil {
			return plan, c.blame(o, err)
		}
		plan.policies[o.name] = cfg.Policy
		s, err := d.startSite(ctx, o, db, cfg, log)
		if err != nil {
			return plan, c.blame(o, err)
		}
		s.close()
	}
	plan.warnOfLoops(log)
	return plan, nil
}

// warnOfLoops warns of each upstream that is one of the process's own ports. That
// is no error, because one site may pass requests to another by --upstream-host.
func (p servePlan) warnOfLoops(log *slog.Logger) {
	for _, o := range p.sites {
		isUpstream := func(use portUse) bool { return use.address.Receives(o.proxy.Upstream) }
		if slices.ContainsFunc(p.uses, isUpstream) {
			o.siteLog(log).Warn("--upstream is an address that serve itself listens on, so requests come back to serve; "+
				"give the app's own address, or move serve to another", "upstream", o.proxy.Upstream)
		}
	}
}

// writeText says what the process would serve.
func (p servePlan) writeText(w io.Writer) {
	subject := "The flags are"
	if p.file.Path != "" {
		subject = p.file.Path + " is"
	}
	fmt.Fprintln(w, safetext.Terminal(fmt.Sprintf("%s valid, with the database %s:", subject, dsn.Redact(p.process.source()))))
	rows := [][]string{{"SITE", "ADDRESS", "HOSTS", "SERVES", "POLICY", "REALM"}}
	for _, use := range p.uses {
		o := use.owner
		row := []string{o.name, use.address.String(), "", string(use.kind), o.policy.name(), shellQuote(o.db.realm)}
		switch use.kind {
		case proxyPort:
			row[2] = strings.Join(use.hosts(), " ")
			row[3] = o.proxy.Upstream
		case adminPort:
			row = row[:4] // the port is the process's, which has no policy and no realm
		}
		rows = append(rows, row)
	}
	writeTable(w, rows)
}
