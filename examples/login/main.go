// Command login is a small app whose sign-in page is protected by sqlthrottle.
// Sign in as alice or bob, with the password "correct horse". It also serves the
// console, and can play a simulated attack.
package main

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"flag"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"github.com/sqlthrottle/go/ipblock"
	"github.com/sqlthrottle/go/migrations"
	"github.com/sqlthrottle/go/sqlthrottle"
	"github.com/sqlthrottle/go/sqlthrottle/httpthrottle"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, os.Args[1:], os.Stdout)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "login:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, args []string, stdout io.Writer) error {
	flags := flag.NewFlagSet("login", flag.ExitOnError)
	addr := flags.String("addr", "127.0.0.1:8080", "`address` to listen on")
	source := flags.String("dsn", "", "the `database` (default $SQLTHROTTLE_DSN, or sqlite:demo.db)")
	preset := flags.String("preset", "recommended", "the `policy`: "+strings.Join(sqlthrottle.PresetNames(), ", "))
	outboxPath := flags.String("outbox", "demo-outbox.txt", "`file` that stands in for a mail server")
	baseURL := flags.String("base-url", "", "the site's `URL`, for links in mail (default: from --addr)")
	probe := flags.Bool("check-health", false, "ask the app at --addr whether it is healthy, and exit")
	var proxies httpthrottle.Proxies
	flags.Func("trust-proxy", "believe X-Forwarded-For from this `CIDR` (may be repeated)", func(text string) error {
		prefix, err := ipblock.ParsePrefix(text)
		proxies.Trusted = append(proxies.Trusted, prefix)
		return err
	})
	_ = flags.Parse(args) // it exits on an error
	if flags.NArg() > 0 {
		return errors.New("only flags are expected: see --help")
	}
	if *probe {
		return checkHealth(ctx, localURL(*addr))
	}

	policy, err := sqlthrottle.Preset(*preset)
	if err != nil {
		return err
	}

	secret := []byte(os.Getenv("SQLTHROTTLE_SECRET"))
	if len(secret) == 0 {
		secret = []byte(rand.Text() + rand.Text())
		fmt.Fprintln(stdout, "SQLTHROTTLE_SECRET is not set: using a new secret, so cookies last until this process ends.")
	} else if len(secret) < sqlthrottle.MinSecretLen {
		return fmt.Errorf("SQLTHROTTLE_SECRET must be at least %d bytes long", sqlthrottle.MinSecretLen)
	}

	db, err := openDatabase(cmp.Or(*source, os.Getenv("SQLTHROTTLE_DSN"), "sqlite:demo.db"))
	if err != nil {
		return err
	}
	defer db.Close()
	if err := migrations.Up(ctx, db); err != nil {
		return err
	}

	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", *addr)
	if err != nil {
		return err
	}
	defer listener.Close()
	site := strings.TrimSuffix(cmp.Or(*baseURL, localURL(listener.Addr().String())), "/")
	a := &app{db: db, proxies: proxies, secret: secret, baseURL: site, outbox: &outbox{path: *outboxPath}, now: time.Now}
	a.backstage = backstage{
		password: os.Getenv(passwordVariable),
		isLocal:  isLoopback(listener.Addr().String()) && len(proxies.Trusted) == 0 && *baseURL == "",
	}
	if err := a.start(ctx, sqlthrottle.Config{Policy: policy}); err != nil {
		return err
	}
	defer a.throttle.Close()
	handler, err := a.handler()
	if err != nil {
		return err
	}
	fmt.Fprintf(stdout, "Open %s and sign in as alice or bob. The page gives the password.\n", site)
	fmt.Fprintln(stdout, a.backstage.directions(site))
	return serve(ctx, listener, handler)
}

// serve returns once ctx has ended and the requests in flight have been answered.
func serve(ctx context.Context, listener net.Listener, handler http.Handler) error {
	server := &http.Server{Handler: handler, ReadTimeout: 10 * time.Second, WriteTimeout: 30 * time.Second}
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(listener) }()
	select {
	case err := <-failed:
		return err
	case <-ctx.Done():
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 10*time.Second)
	defer cancel()
	return server.Shutdown(ctx)
}

// localURL returns where this machine reaches a server that listens on addr.
func localURL(addr string) string {
	host, port, err := net.SplitHostPort(addr)
	if err == nil && (host == "" || net.ParseIP(host).IsUnspecified()) {
		addr = "127.0.0.1:" + port
	}
	return "http://" + addr
}

// checkHealth is the health check of a container that has no curl.
func checkHealth(ctx context.Context, site string) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, site+"/healthz", nil)
	if err != nil {
		return err
	}
	response, err := (&http.Client{Timeout: 3 * time.Second}).Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return errors.New("unhealthy: " + response.Status)
	}
	return nil
}
