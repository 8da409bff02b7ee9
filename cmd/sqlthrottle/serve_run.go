package main

import (
	"context"
	"database/sql"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"os"
	"os/signal"
	"sync"
	"syscall"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/sqlthrottle/go/cmd/sqlthrottle/internal/logqueue"
	"github.com/sqlthrottle/go/cmd/sqlthrottle/internal/ports"
	"github.com/sqlthrottle/go/cmd/sqlthrottle/internal/serve"
	"github.com/sqlthrottle/go/cmd/sqlthrottle/internal/webhook"
	"github.com/sqlthrottle/go/internal/dsn"
	"github.com/sqlthrottle/go/migrations"
	"github.com/sqlthrottle/go/sqlthrottle"
)

// serveConnections is enough for attempts, pruning and health checks at once.
const serveConnections = 6

// A daemon is the running process: one database, some ports, and the sites.
type daemon struct {
	options *serveOptions // of the process, as it was started

	log, events *slog.Logger
	level       *slog.LevelVar
	logQueue    *logqueue.Queue

	db     *sql.DB
	shared sqlthrottle.Config // the table prefix and the secrets

	token, readToken []byte
	webhookKeys      webhook.Keys

	ports        *ports.Set
	sites        map[string]*site // by name
	runtime      prometheus.Gatherer
	reloadFailed prometheus.Gauge

	chores  sync.WaitGroup
	stopped <-chan struct{} // closed once no request is under way any more
}

// newDaemon reads the secrets, which then stay the same until the process ends.
func newDaemon(process *serveOptions) (d *daemon, err error) {
	d = &daemon{options: process}
	if d.shared, err = process.db.config(); err != nil {
		return nil, err
	}
	if d.token, d.readToken, err = apiTokensFromEnv(); err != nil {
		return nil, err
	}
	d.webhookKeys, err = webhookKeysFromEnv()
	return d, err
}

// run serves until ctx ends or a listener fails. At SIGHUP it calls reload.
func (d *daemon) run(ctx context.Context, config serveConfig, reload func(context.Context)) error {
	// Caught from the start: by default SIGHUP ends the process.
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	defer signal.Stop(hangups)

	plan, err := d.rehearse(ctx, config, slog.New(slog.DiscardHandler))
	if err != nil {
		return err
	}
	// The chores outlast ctx, because requests that are under way still need their sites.
	choresCtx, stopChores := context.WithCancel(context.WithoutCancel(ctx))
	defer d.close(stopChores)
	if err := d.open(ctx, plan); err != nil {
		return err
	}
	d.log.Info("starting", "version", buildVersion(), "database", dsn.Redact(d.options.source()))
	d.stopped = choresCtx.Done()
	if err := d.apply(ctx, plan); err != nil {
		return err
	}
	d.chores.Go(func() { d.prune(choresCtx) })
	d.chores.Go(func() { d.reportDroppedLines(choresCtx) })
	d.notifyReady()

	for {
		select {
		case <-hangups:
			d.reloadFailed.Set(0)
			reload(ctx)
		case err := <-d.ports.Failed():
			return err
		case <-ctx.Done():
			return nil
		}
	}
}

// open binds the ports first, so that a port that is taken leaves no database behind.
func (d *daemon) open(ctx context.Context, plan servePlan) error {
	access, err := d.options.socketAccess()
	if err != nil {
		return err
	}
	d.ports = ports.NewSet(access, d.options.shutdownTimeout, d.log)
	if err := d.openPorts(plan); err != nil {
		return err
	}
	d.runtime = d.processMetrics()
	return d.openDatabase(ctx)
}

func (d *daemon) openPorts(plan servePlan) error {
	for _, use := range plan.uses {
		if err := d.ports.Open(use.address); err != nil {
			d.ports.Abandon()
			return plan.blame(use.owner, fmt.Errorf("--%s: %w", use.flag, err))
		}
	}
	return nil
}

// openDatabase also migrates it where that is allowed, and finds SQLite's secret.
func (d *daemon) openDatabase(ctx context.Context) (err error) {
	if d.db, err = dsn.Open(ctx, d.options.source()); err != nil {
		return err
	}
	if d.db.Stats().MaxOpenConnections == 0 { // so that health checks cannot exhaust a server that the app shares
		d.db.SetMaxOpenConns(serveConnections)
		d.db.SetMaxIdleConns(serveConnections)
	}
	path, isSQLite := dsn.SQLitePath(d.options.source())
	if isSQLite || d.options.migrate {
		err = migrations.Up(ctx, d.db, migrations.WithTablePrefix(d.shared.TablePrefix))
	}
	if err == nil && isSQLite && d.shared.Secret == nil {
		d.shared.Secret, err = serveSecretBeside(path)
	}
	return err
}

// close releases whatever open and apply got as far as making.
func (d *daemon) close(stopChores func()) {
	if d.ports != nil {
		d.ports.Close()
	}
	stopChores()
	for _, s := range d.sites {
		d.chores.Go(s.close) // each may wait for its webhooks
	}
	d.chores.Wait()
	if d.db != nil {
		d.db.Close()
	}
	if d.sites != nil {
		d.log.Info("stopped")
	}
}

// handlers gives each port of the plan its handler, and says so in the log.
func (d *daemon) handlers(plan servePlan) map[ports.Address]http.Handler {
	handlers := map[ports.Address]http.Handler{}
	proxies := map[ports.Address]map[string]http.Handler{} // by host
	for _, use := range plan.uses {
		message := "serving " + string(use.kind)
		addr := d.ports.Bound(use.address)
		s := d.sites[use.owner.name] // not for the admin port
		switch use.kind {
		case proxyPort:
			if proxies[use.address] == nil {
				proxies[use.address] = map[string]http.Handler{}
			}
			for _, host := range use.hosts() {
				proxies[use.address][host] = s.proxy
			}
			s.log.Info(message, "addr", addr, "hosts", use.hosts(), "upstream", use.owner.proxy.Upstream,
				"policy", use.owner.policy.name(), "counting", s.proxy.Counting())
		case apiPort:
			handlers[use.address] = ports.Brief(d.endpoints(s).API())
			s.log.Info(message, "addr", addr, "policy", use.owner.policy.name(), "needs_token", len(d.token) > 0)
		case adminPort:
			handlers[use.address] = ports.Brief(d.withConsoles(d.endpoints(d.sites[plan.sites[0].name]).Admin(), plan, addr))
			d.log.Info(message, "addr", addr)
		}
	}
	if len(handlers) == 0 {
		d.log.Info("health and metrics are off; --admin-addr gives them a port")
	}
	for address, byHost := range proxies {
		handlers[address] = ports.ByHost(byHost, d.log)
	}
	return handlers
}

// endpoints returns a site's API, with the health and the metrics of all sites.
func (d *daemon) endpoints(s *site) serve.Endpoints {
	sites := d.sites // a reload makes a new map, and new handlers
	metrics := prometheus.Gatherers{d.runtime}
	for _, each := range sites {
		metrics = append(metrics, each.metrics)
	}
	allStats := func() []sqlthrottle.Stats {
		var all []sqlthrottle.Stats
		for _, each := range sites {
			all = append(all, each.throttle.Stats())
		}
		return all
	}
	return serve.Endpoints{
		Throttle: s.throttle, Ping: d.db.PingContext, AllStats: allStats, Token: d.token, ReadToken: d.readToken, Log: s.log,
		Metrics: promhttp.HandlerFor(metrics, promhttp.HandlerOpts{}),
	}
}

func (d *daemon) prune(ctx context.Context) {
	if d.options.pruneEvery == 0 {
		return
	}
	for ctx.Err() == nil {
		result, err := sqlthrottle.Prune(ctx, d.db, sqlthrottle.PruneOptions{TablePrefix: d.shared.TablePrefix, Keep: d.options.keep})
		if err == nil {
			d.log.Debug("pruned", "rows", result.Rows)
		} else if ctx.Err() == nil {
			d.log.Warn("cannot prune", "error", err)
		}
		select {
		case <-ctx.Done():
		case <-time.After(d.options.pruneEvery):
		}
	}
}

// notifyReady tells systemd, as sd_notify(3) does, that a unit of Type=notify has started.
func (d *daemon) notifyReady() {
	path := os.Getenv("NOTIFY_SOCKET")
	if path == "" {
		return
	}
	conn, err := net.Dial("unixgram", path)
	if err == nil {
		defer conn.Close()
		_, err = conn.Write([]byte("READY=1"))
	}
	if err != nil {
		d.log.Warn("cannot tell systemd that the service is ready", "error", err)
	}
}
