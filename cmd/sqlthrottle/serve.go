package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"regexp"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/sqlthrottle/go/cmd/internal/settings"
	"github.com/sqlthrottle/go/cmd/sqlthrottle/internal/routes"
	"github.com/sqlthrottle/go/cmd/sqlthrottle/internal/serve"
	"github.com/sqlthrottle/go/cmd/sqlthrottle/internal/webhook"
	"github.com/sqlthrottle/go/ipblock"
)

const (
	serveTokenEnv     = "SQLTHROTTLE_API_TOKEN"
	serveReadTokenEnv = "SQLTHROTTLE_API_READ_TOKEN"
	serveWebhookEnv   = "SQLTHROTTLE_WEBHOOK_SECRET"
	serveDefaultDSN   = "sqlite:" + settings.DefaultDatabase
)

// serveOptions are the flags of "sqlthrottle serve", which are also the keys of
// its configuration file. Each site of that file has its own serveOptions.
type serveOptions struct {
	db     databaseFlags
	policy policyFlags
	proxy  serve.ProxyConfig

	addr, apiAddr, adminAddr          string
	socketMode, socketGroup           string
	hosts, adminHosts, trustProxy     []string
	migrate                           bool
	pruneEvery, keep, shutdownTimeout time.Duration
	logLevel, logFormat               string
	history                           time.Duration
	webhook                           string
	noEventLog                        bool

	flags     *pflag.FlagSet
	proxyOnly *pflag.FlagSet // those that mean nothing without --upstream

	// These are empty without a configuration file.
	name  string // of the site
	line  int    // on which the site starts
	given settings.List
}

// serveCommand adds the flags that say what to do, and so are no keys of the file.
type serveCommand struct {
	serveOptions
	configFile             string
	checkOnly, printRoutes bool
}

func newServeCommand() *cobra.Command {
	var c serveCommand
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Protect an app in any language, as a reverse proxy or a callout API",
		Long: `Run the throttle as a service.

With --upstream, --addr is a reverse proxy that protects the app without any
change to it. Every path on that port is the app's: health, metrics and the
console are on --admin-addr, and the callout API on --api-addr, if those are set.

Without --upstream, --addr serves the callout API (/v1/begin, /v1/settle,
/v1/dovecot, /callout), /healthz, /readyz and /metrics. The API listens beyond
loopback only if $` + serveTokenEnv + ` holds a bearer token. A second token,
$` + serveReadTokenEnv + `, can read the history and change nothing.

Say where the app checks passwords with --app, with --routes or, for one login,
with --login-path and the flags after it. Describe a success with the --success
flags: every other answer to a login is then a failure, and a success earns a
device cookie. Until then only 401 and 403, or what the --failure flags say,
count. Flags of different kinds must all match; a repeated flag gives
alternatives. --log-level debug shows how each login was judged.

Each attempt is a line in the log, which fail2ban can follow. With --history,
"sqlthrottle history" can say what happened, and a right password that may be
stolen is reported and earns no device cookie.

With no DSN, the data is in ./sqlthrottle.db. The secret is $` + envSecret + `
or, for SQLite, a file made beside the database. SIGHUP reloads --config,
--policy and --routes.

In the file of --config, each flag is a key. Several apps go under "sites", each
with a name, its own keys, and a "host" if they share an address.`,
		Example: `  sqlthrottle serve --upstream http://127.0.0.1:8000 --app wordpress
  sqlthrottle serve --app wordpress --print-routes >routes.yaml
  sqlthrottle serve --upstream http://127.0.0.1:3000 --login-path /login --success-cookie signed_in
  sqlthrottle serve --upstream http://127.0.0.1:8081 --basic-path /admin
  sqlthrottle serve --addr 127.0.0.1:8080 --preset backoff
  sqlthrottle serve --upstream http://127.0.0.1:8000 --app django --history 30d
  sqlthrottle serve --config serve.yaml --check`,
		Annotations:       map[string]string{logsDroppedFlags: "true"},
		Args:              cobra.NoArgs,
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE:              c.run,
	}
	f := cmd.Flags()
	f.SortFlags = false
	f.StringVar(&c.configFile, "config", "", "YAML `file` whose keys are these flags, for one app or several")
	cobra.CheckErr(cmd.MarkFlagFilename("config", "yaml", "yml"))
	f.BoolVar(&c.checkOnly, "check", false, "check the flags and every file, say what would be served, and exit")
	f.BoolVar(&c.printRoutes, "print-routes", false, "print the routes file of --app, and exit")
	c.register(cmd)
	return cmd
}

// register adds the flags that a configuration file can have too.
func (o *serveOptions) register(cmd *cobra.Command) {
	o.flags = cmd.Flags()
	o.registerProcess(cmd)
	o.flags.VisitAll(markProcessWide)
	o.registerSite(cmd)
}

// registerProcess adds the flags that are the same for every site.
func (o *serveOptions) registerProcess(cmd *cobra.Command) {
	f := cmd.Flags()
	o.db.registerTables(cmd)
	f.BoolVar(&o.migrate, "migrate", false, "create or upgrade the tables on a database server (SQLite is always migrated)")
	f.StringVar(&o.adminAddr, "admin-addr", "", "serve health and metrics, with no token, and the console, with one, on this `address`")
	f.StringSliceVar(&o.adminHosts, "admin-host", nil, "`name` by which browsers reach the console, if not localhost or an IP address")
	f.StringVar(&o.socketMode, "socket-mode", "0660", "octal `mode` of the Unix sockets that serve listens on")
	f.StringVar(&o.socketGroup, "socket-group", "", "`group` of those sockets, such as the web server's")
	o.pruneEvery = time.Minute
	f.Var((*durationValue)(&o.pruneEvery), "prune-every", "how often to delete expired rows; 0 leaves it to the pruner")
	f.Var((*durationValue)(&o.keep), "keep", "keep rows for this `duration`, such as 30d, after the rules last need them")
	o.shutdownTimeout = 20 * time.Second
	f.Var((*durationValue)(&o.shutdownTimeout), "shutdown-timeout", "how long requests under way may take to finish")
	o.logLevel = "info"
	addChoiceFlag(cmd, &o.logLevel, "log-level", "least `level` to log", "debug", "info", "warn", "error")
	o.logFormat = "text"
	addChoiceFlag(cmd, &o.logFormat, "log-format", "`format` of the log on standard error", "text", "json")
}

// registerSite adds the flags that each site has for itself.
func (o *serveOptions) registerSite(cmd *cobra.Command) {
	f := cmd.Flags()
	f.StringVar(&o.addr, "addr", "127.0.0.1:8080", "`address` of the proxy or, without --upstream, of the callout API: host:port or unix:PATH")
	f.StringVar(&o.apiAddr, "api-addr", "", "with --upstream, also serve the callout API on this `address`")
	o.db.registerRealm(cmd)
	o.policy.register(cmd, "recommended")
	f.Var((*durationValue)(&o.history), "history", "keep sign-ins, failures and refusals for this `duration`, such as 30d, and watch for stolen passwords")
	f.StringVar(&o.webhook, "webhook", "", "post notices of attacks and new devices to this `URL`, signed with $"+serveWebhookEnv)
	f.BoolVar(&o.noEventLog, "no-event-log", false, "do not log a line for each attempt and each act of an operator")
	f.StringSliceVar(&o.trustProxy, "trust-proxy", nil, "`CIDR` or address of a proxy in front, whose forwarding header is believed")
	f.StringVar(&o.proxy.Proxies.Header, "proxy-header", "X-Forwarded-For", "`name` of the header in which that proxy gives the client's address")
	o.proxyOnly = o.proxyFlags()
	f.AddFlagSet(o.proxyOnly)
	completeWords(cmd, "app", routes.Apps()...)
	cobra.CheckErr(cmd.MarkFlagFilename("routes", "yaml", "yml"))
}

func (c *serveCommand) run(cmd *cobra.Command, _ []string) (err error) {
	if c.printRoutes {
		return printRoutes(cmd.OutOrStdout(), c.proxy.App)
	}
	given := givenFlags(cmd)
	overrides := given.Without("config", "check", "print-routes")
	config := serveConfig{process: &c.serveOptions, sites: []*serveOptions{&c.serveOptions}}
	if c.flags.Changed("config") {
		if config, err = loadServeConfig(c.configFile, overrides); err != nil {
			return err
		}
	}

	d, err := newDaemon(config.process)
	if err != nil {
		return err
	}
	d.openLog(cmd.ErrOrStderr())
	defer d.logQueue.Close(lastWordsTimeout)
	if c.checkOnly {
		d.log = warningLogger(cmd.ErrOrStderr())
	}
	for _, flag := range given.Dropped(c.flags) {
		d.log.Warn(settings.DroppedWarning+adviceOnDropped(flag), "dropped", flag)
	}

	switch {
	case c.checkOnly:
		plan, err := d.rehearse(cmd.Context(), config, d.log)
		if err == nil {
			plan.writeText(cmd.OutOrStdout())
		}
		return err
	case c.configFile != "":
		return d.run(cmd.Context(), config, func(ctx context.Context) { d.reloadConfig(ctx, c.configFile, overrides) })
	}
	return d.run(cmd.Context(), config, func(ctx context.Context) { d.reloadFiles(ctx, d.sites[""]) })
}

// adviceOnDropped returns what to add to the warning about a dropped "--name=value",
// if whoever repeats that flag may want several logins or several apps.
func adviceOnDropped(flag string) string {
	switch name, _, _ := strings.Cut(flag, "="); name {
	case "--username-field", "--password-field", "--max-login-body":
		return "; list several logins in --routes"
	case "--upstream", "--upstream-host":
		return "; list several apps in the file of --config"
	}
	return ""
}

// source returns the DSN.
func (o *serveOptions) source() string { return cmp.Or(o.db.source(), serveDefaultDSN) }

var isHeaderName = regexp.MustCompile(`^[\w-]+$`).MatchString

// check finds the mistakes that need no database, before anything is created.
func (o *serveOptions) check() error {
	for _, s := range o.trustProxy {
		prefix, err := ipblock.ParsePrefix(strings.TrimSpace(s))
		if err != nil {
			return fmt.Errorf("--trust-proxy: %w", err)
		}
		o.proxy.Proxies.Trusted = append(o.proxy.Proxies.Trusted, prefix)
	}
	// A socket's peer has no address of its own, and only a proxy is given access to the socket.
	o.proxy.Proxies.UnixSocket = strings.HasPrefix(o.addr, "unix:")
	if _, err := o.socketAccess(); err != nil {
		return err
	}
	if err := checkConsoleHosts(o.adminHosts); err != nil {
		return fmt.Errorf("--admin-host: %w", err)
	}
	if err := webhook.CheckURL(o.webhook); o.webhook != "" && err != nil {
		return fmt.Errorf("--webhook: %w", err)
	}
	switch {
	case o.addr == "":
		return errors.New("--addr is empty: give a host:port such as 127.0.0.1:8080")
	case !isHeaderName(o.proxy.Proxies.Header):
		return fmt.Errorf("--proxy-header: %q is not the name of one header, such as X-Real-IP", o.proxy.Proxies.Header)
	case min(o.pruneEvery, o.keep, o.shutdownTimeout) < 0:
		return errors.New("--prune-every, --keep and --shutdown-timeout must not be negative")
	case o.history < 0:
		return errors.New("--history must not be negative")
	case o.proxy.Upstream != "":
		return o.checkProxy(o.proxyOnly)
	case o.apiAddr != "":
		return errors.New("--api-addr needs --upstream; without one, the API is on --addr")
	}
	var err error
	o.proxyOnly.VisitAll(func(f *pflag.Flag) {
		if f.Changed && err == nil {
			err = fmt.Errorf("--%s needs --upstream, with the app's URL", f.Name)
		}
	})
	return err
}

func (o *serveOptions) level() (level slog.Level) {
	_ = level.UnmarshalText([]byte(o.logLevel)) // the flag takes only levels
	return level
}

func (o *serveOptions) logger(w io.Writer, level slog.Leveler) *slog.Logger {
	options := &slog.HandlerOptions{Level: level}
	if o.logFormat == "json" {
		return slog.New(slog.NewJSONHandler(w, options))
	}
	return slog.New(slog.NewTextHandler(w, options))
}
