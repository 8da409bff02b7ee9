package main

import (
	"context"
	"log/slog"
	"slices"
	"time"

	"github.com/sqlthrottle/go/cmd/internal/settings"
	"github.com/sqlthrottle/go/sqlthrottle"
)

// retireAfter is how long a site that a reload has replaced keeps its throttle,
// for the logins that were under way. An app answers a login well within it.
const retireAfter = 10 * time.Minute

// reloadConfig reads the configuration file again. Any mistake, in that file or
// in one that it names, leaves everything as it was.
func (d *daemon) reloadConfig(ctx context.Context, path string, commandLine settings.List) {
	oldRealms := d.realms()
	config, err := loadServeConfig(path, commandLine)
	var plan servePlan
	if err == nil {
		plan, err = d.rehearse(ctx, config, slog.New(slog.DiscardHandler))
	}
	if err == nil {
		err = d.apply(ctx, plan)
	}
	if err != nil {
		d.reloadFailed.Set(1)
		d.log.Error("cannot reload the configuration; keeping the old one", "error", err)
		return
	}

	d.level.Set(plan.process.level())
	pending := slices.DeleteFunc(plan.process.differences(d.options, true), func(name string) bool {
		return name == "log-level" || name == "admin-addr" || name == "admin-host" // those are in force now
	})
	if len(pending) > 0 {
		d.log.Warn("some changed settings need a restart", "settings", pending)
	}
	d.warnOfChangedRealms(oldRealms)
	d.log.Info("reloaded the configuration", "sites", len(d.sites))
}

// realms returns the realms of the running sites, in order.
func (d *daemon) realms() []string {
	var realms []string
	for _, s := range d.sites {
		realms = append(realms, s.options.db.realm)
	}
	slices.Sort(realms)
	return slices.Compact(realms)
}

// warnOfChangedRealms warns if a reload has both left a realm and started
// another. That is how a renamed site looks, and its lockouts stay behind.
func (d *daemon) warnOfChangedRealms(before []string) {
	after := d.realms()
	stopped := slices.DeleteFunc(slices.Clone(before), func(realm string) bool { return slices.Contains(after, realm) })
	started := slices.DeleteFunc(after, func(realm string) bool { return slices.Contains(before, realm) })
	if len(stopped) > 0 && len(started) > 0 {
		d.log.Warn("the reload stopped using one realm and started another, so the old lockouts, bans and trust no longer apply; "+
			"if a site was renamed, set its realm key to the old name and reload again",
			"stopped", stopped, "started", started)
	}
}

// apply makes the daemon serve the plan's sites, or else changes nothing. A site
// whose settings are the same goes on running, with its metrics and what it remembers.
func (d *daemon) apply(ctx context.Context, plan servePlan) error {
	if err := d.openPorts(plan); err != nil {
		return err
	}
	sites := map[string]*site{}
	for _, o := range plan.sites {
		if old := d.sites[o.name]; old != nil && len(o.differences(old.options, false)) == 0 {
			sites[o.name] = old
			continue
		}
		cfg := d.shared
		cfg.Policy = plan.policies[o.name]
		cfg.EventLogger = d.eventLog(o)
		s, err := d.startSite(ctx, o, d.db, cfg, d.log)
		if err != nil {
			d.abandon(ctx, sites)
			return plan.blame(o, err)
		}
		sites[o.name] = s
	}

	for name, old := range d.sites {
		if sites[name] == old {
			d.reloadFiles(ctx, old)
		} else {
			d.retire(old)
		}
	}
	d.sites = sites
	plan.warnOfLoops(d.log)
	d.ports.Serve(d.handlers(plan))
	return nil
}

// abandon undoes an apply that failed after it had started some of these sites.
func (d *daemon) abandon(ctx context.Context, started map[string]*site) {
	d.ports.Abandon()
	for name, s := range started {
		old := d.sites[name]
		if s == old {
			continue
		}
		s.close()
		if old == nil {
			continue
		}
		// The new site has stored its policy, which "explain" would take for the running one.
		if err := old.throttle.SetPolicy(sqlthrottle.WithOperator(ctx, "serve", "failed reload"), old.throttle.Policy()); err != nil {
			old.log.Warn("cannot store the running policy again", "error", err)
		}
	}
}

func (d *daemon) retire(s *site) {
	d.chores.Go(func() {
		select {
		case <-time.After(retireAfter):
		case <-d.stopped:
		}
		s.close()
	})
}
