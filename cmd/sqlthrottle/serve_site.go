package main

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"log/slog"
	"slices"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/sqlthrottle/go/cmd/sqlthrottle/internal/serve"
	"github.com/sqlthrottle/go/cmd/sqlthrottle/internal/webhook"
	"github.com/sqlthrottle/go/internal/rules"
	"github.com/sqlthrottle/go/sqlthrottle"
	"github.com/sqlthrottle/go/sqlthrottle/promthrottle"
)

// A site is a running throttle with its proxy, its callout API, or both.
type site struct {
	options  *serveOptions
	log      *slog.Logger
	throttle *sqlthrottle.Throttle
	proxy    *serve.Proxy    // nil without --upstream
	webhook  *webhook.Sender // nil without --webhook
	metrics  *prometheus.Registry
}

var errServeNoSecret = fmt.Errorf("set %s, or %[1]s_FILE, to %d or more random bytes, the same on every replica",
	envSecret, sqlthrottle.MinSecretLen)

var errServeNoWebhookSecret = fmt.Errorf(`--webhook needs a secret to sign with: set %s, or %[1]s_FILE, to "whsec_$(openssl rand -base64 32)"`,
	serveWebhookEnv)

// startSite completes cfg, which has the policy and what all sites share. The caller closes the site.
func (d *daemon) startSite(ctx context.Context, o *serveOptions, db *sql.DB, cfg sqlthrottle.Config, log *slog.Logger) (_ *site, err error) {
	s := &site{options: o, log: o.siteLog(log), metrics: prometheus.NewRegistry()}
	var metrics prometheus.Registerer = s.metrics
	if o.name != "" {
		metrics = prometheus.WrapRegistererWith(prometheus.Labels{"site": o.name}, metrics)
	}
	if hasAPI := o.proxy.Upstream == "" || o.apiAddr != ""; hasAPI && cfg.Secret == nil {
		return nil, fmt.Errorf("the callout API needs a secret for its handles\n%w", errServeNoSecret)
	}
	if err := o.checkPolicy(cfg.Policy, s.log); err != nil {
		return nil, err
	}
	if o.webhook != "" {
		if len(d.webhookKeys) == 0 {
			return nil, errServeNoWebhookSecret
		}
		s.webhook = webhook.New(webhook.Config{URL: o.webhook, Keys: d.webhookKeys, Realm: o.db.realm, Log: s.log})
		metrics.MustRegister(s.webhook.Metrics())
	}
	collector := promthrottle.New()
	cfg.Realm = o.db.realm
	cfg.History = o.history
	cfg.Logger = s.log
	cfg.OnDecision = collector.Observe
	cfg.OnEvent = collector.ObserveEvent
	// With this hook, each sign-in from a new device costs a row, so a site that only throttles goes without.
	if s.webhook != nil || o.history > 0 {
		cfg.OnNotice = func(ctx context.Context, notice sqlthrottle.Notice) {
			collector.ObserveNotice(ctx, notice)
			if s.webhook != nil {
				s.webhook.Send(notice)
			}
		}
	}
	s.throttle, err = sqlthrottle.New(ctx, db, cfg)
	if field, ok := errors.AsType[*sqlthrottle.FieldError](err); ok && field.Field == "Secret" {
		return nil, fmt.Errorf("the secret %s\n%w", field.Problem, errServeNoSecret)
	} else if err != nil {
		return nil, err
	}
	collector.Watch(s.throttle)
	metrics.MustRegister(collector)

	if o.proxy.Upstream != "" {
		if slices.ContainsFunc(o.proxy.Proxies.Trusted, rules.CoversEveryone) {
			s.log.Warn("--trust-proxy covers a whole address family, so any client can choose the address that it is counted as; " +
				"name only the proxies in front")
		}
		o.proxy.Site = o.name
		if s.proxy, err = serve.NewProxy(s.throttle, o.proxy, cfg.Secret, s.log); err != nil {
			return nil, errors.Join(err, s.throttle.Close())
		}
		metrics.MustRegister(s.proxy.Metrics())
	}
	return s, nil
}

// siteLog returns a log whose entries name the site, if the site has a name.
func (o *serveOptions) siteLog(log *slog.Logger) *slog.Logger {
	if o.name == "" {
		return log
	}
	return log.With("site", o.name)
}

func (s *site) close() {
	if err := s.throttle.Close(); err != nil {
		s.log.Warn("cannot finish the throttle's last writes", "error", err)
	}
	if s.webhook != nil { // after the throttle, which has last notices
		s.webhook.Close(lastWordsTimeout)
	}
}

// loadPolicy reads the site's policy afresh. An app behind serve cannot ask
// whether a password may be stolen, so a site with a history judges that itself.
func (o *serveOptions) loadPolicy() (sqlthrottle.Policy, error) {
	policy, err := o.policy.load()
	if o.history > 0 && policy.Risk == nil {
		policy.Risk = &sqlthrottle.RiskLimits{}
	}
	return policy, err
}

// checkPolicy warns of a policy that stops nobody, and checks that the policy suits the proxy, if there is one.
func (o *serveOptions) checkPolicy(policy sqlthrottle.Policy, log *slog.Logger) error {
	if resolved, err := policy.Resolve(); err == nil { // the throttle reports a mistake
		for _, warning := range rules.Unprotected(resolved) {
			log.Warn(warning, "policy", o.policy.name())
		}
	}
	if o.proxy.Upstream == "" {
		return nil
	}
	return o.proxy.CheckPolicy(policy, log)
}

// reloadFiles reads the routes and the policy afresh. A bad file leaves its old contents in force.
func (d *daemon) reloadFiles(ctx context.Context, s *site) {
	if s.options.proxy.RoutesFile != "" {
		if err := s.proxy.Reload(); err != nil {
			d.reloadFailed.Set(1)
			s.log.Error("cannot reload the routes; keeping the old ones", "error", err)
		} else {
			s.log.Info("reloaded the routes", "counting", s.proxy.Counting())
		}
	}
	policy, err := s.options.loadPolicy()
	if err == nil {
		err = s.options.checkPolicy(policy, s.log)
	}
	if err == nil {
		err = s.throttle.SetPolicy(sqlthrottle.WithOperator(ctx, "serve", "reload"), policy)
	}
	if err != nil {
		d.reloadFailed.Set(1)
		s.log.Error("cannot reload the policy; keeping the old one", "error", err)
		return
	}
	s.log.Info("reloaded the policy", "policy", s.options.policy.name())
}
