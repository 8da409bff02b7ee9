package main

import (
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/spf13/cobra"

	"github.com/sqlthrottle/go/cmd/sqlthrottle/internal/ports"
	"github.com/sqlthrottle/go/sqlthrottle"
	"github.com/sqlthrottle/go/sqlthrottle/console"
)

// consoleRenewal is how often the command looks again at the app's policy and
// settings, which an operator's throttle reads only when it is made.
var consoleRenewal = time.Minute

type consoleCommand struct {
	operator
	addr  string
	hosts []string
}

func newConsoleCommand() *cobra.Command {
	var c consoleCommand
	cmd := &cobra.Command{
		Use:   "console",
		Short: "Serve pages that show attacks, and let support staff unlock and ban",
		Long: `Serve the console of a running app: whether an attack is on, why somebody is turned
away, who did what, and the policy in sentences.

The browser asks for a name and a password. The name is your own, and is recorded
with what you do. The password is $` + serveTokenEnv + `, which may look and
act, or $` + serveReadTokenEnv + `, which may only look.

The command speaks plain HTTP. Reach it through an SSH tunnel, or through a web
server with TLS, whose name you give in --host.`,
		Example: `  export ` + serveTokenEnv + `=$(openssl rand -hex 32)
  sqlthrottle console --dsn sqlite:throttle.db
  sqlthrottle console --addr unix:/run/sqlthrottle/console.sock --host logins.example.com`,
		Args: cobra.NoArgs,
		RunE: c.run,
	}
	c.databaseFlags.register(cmd)
	cmd.Flags().StringVar(&c.addr, "addr", "127.0.0.1:8090", "`address` to listen on: host:port or unix:PATH")
	cmd.Flags().StringSliceVar(&c.hosts, "host", nil, "`name` by which browsers reach the console, if not localhost or an IP address")
	completeWords(cmd, "addr")
	completeWords(cmd, "host")
	return cmd
}

func (c *consoleCommand) run(cmd *cobra.Command, _ []string) error {
	address, err := ports.Parse(c.addr, "console")
	if err != nil {
		return usageErrorf("--addr: %w", err)
	}
	if err := checkConsoleHosts(c.hosts); err != nil {
		return usageErrorf("--host: %w", err)
	}
	var tokens consoleTokens
	if tokens.act, tokens.look, err = apiTokensFromEnv(); err != nil {
		return err
	}
	if err := tokens.check(); err != nil {
		return err
	}
	return c.withOpener(cmd, func(open throttleOpener) error {
		pages := &renewedConsole{open: open, cfg: console.Config{Authorize: tokens.access, Hosts: c.hosts, Title: c.realm}}
		if err := pages.renew(); err != nil {
			return err
		}
		err := pages.serve(cmd, address, tokens)
		return errors.Join(err, pages.throttle.Close())
	})
}

func checkConsoleHosts(hosts []string) error {
	for _, host := range hosts {
		_, err := ports.ParseHost(host)
		if err != nil || strings.ContainsAny(host, "* ") {
			return fmt.Errorf("%.60q is not a name such as logins.example.com, with no scheme, port, path or wildcard", host)
		}
	}
	return nil
}

// A renewedConsole is a console whose throttle can be replaced while it serves.
type renewedConsole struct {
	open throttleOpener
	cfg  console.Config

	mu       sync.RWMutex // each request holds it for reading
	throttle *sqlthrottle.Throttle
	pages    http.Handler
}

func (c *renewedConsole) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	c.mu.RLock()
	defer c.mu.RUnlock()
	c.pages.ServeHTTP(w, r)
}

// renew makes a new throttle, and closes the old one once its requests have ended.
func (c *renewedConsole) renew() error {
	throttle, err := c.open()
	if err != nil {
		return err
	}
	pages, err := console.New(throttle, c.cfg)
	if err != nil {
		return errors.Join(err, throttle.Close())
	}
	c.mu.Lock()
	old := c.throttle
	c.throttle = throttle
	c.pages = pages
	c.mu.Unlock()
	if old == nil {
		return nil
	}
	return old.Close()
}

// serve runs until the command's context ends or the listener fails.
func (c *renewedConsole) serve(cmd *cobra.Command, address ports.Address, tokens consoleTokens) error {
	const grace = 5 * time.Second
	listening := ports.NewSet(ports.SocketAccess{Mode: 0o660, Group: -1}, grace, warningLogger(cmd.ErrOrStderr()))
	if err := listening.Open(address); err != nil {
		return fmt.Errorf("--addr: %w", err)
	}
	defer listening.Close()
	mux := http.NewServeMux()
	mux.Handle("/{$}", tokens.ask(c))
	listening.Serve(map[ports.Address]http.Handler{address: ports.Brief(mux)})

	where := listening.Bound(address)
	if !address.IsSocket() {
		where = "http://" + where + "/"
	}
	if !address.IsLocal() {
		warn(cmd, "beyond loopback, the token and the names cross the network unencrypted unless a web server with TLS is in front")
	}
	fmt.Fprintf(cmd.OutOrStdout(), "The console is at %s\nSign in with your own name, and $%s as the password.\n", where, serveTokenEnv)

	for {
		select {
		case <-time.After(consoleRenewal):
			if err := c.renew(); err != nil && cmd.Context().Err() == nil {
				warn(cmd, "cannot read the app's policy again, so the console keeps the old one: "+err.Error())
			}
		case err := <-listening.Failed():
			return err
		case <-cmd.Context().Done():
			return nil
		}
	}
}
