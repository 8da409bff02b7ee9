package testdb

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"log"
	mathrand "math/rand/v2"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/moby/moby/api/types/container"
	"github.com/moby/moby/api/types/network"
	"github.com/testcontainers/testcontainers-go"
	tclog "github.com/testcontainers/testcontainers-go/log"

	"github.com/sqlthrottle/go/internal/dsn"
)

// Kind is a program that runs in a container. Its value is the name that
// scripts/image.sh knows it by.
type Kind string

// The kinds of server.
const (
	Postgres  Kind = "postgres"
	MySQL     Kind = "mysql" // Oracle's where a registry answers, else MariaDB
	MariaDB   Kind = "mariadb"
	PgBouncer Kind = "pgbouncer" // in front of the server with the alias "postgres"
	Pgpool    Kind = "pgpool"    // in front of "primary" and "standby"; its Args are lines of pgpool.conf
	Redis     Kind = "redis"
)

// listenFlags bind a server to loopback, on the port that follows them.
var listenFlags = map[Kind]string{
	Postgres: "-c listen_addresses=127.0.0.1 -c port=",
	MySQL:    "--loose-mysqlx=OFF --bind-address=127.0.0.1 --port=",
	MariaDB:  "--bind-address=127.0.0.1 --port=",
	Redis:    "--bind 127.0.0.1 --port ",
}

// ErrUnavailable means that this machine has no Docker, or no way to get an image.
var ErrUnavailable = errors.New("cannot run containers")

const startTimeout = 2 * time.Minute

// Options adjust a server. The zero value is the quickest one for tests.
type Options struct {
	Image          string   // default: the one that scripts/image.sh finds
	Durable        bool     // flush each commit to disk, as production does
	Args           []string // added to the server's command line
	Network, Alias string   // a Docker network to join instead of the default, and a host name in it
	Password       string   // default: random
	TimeZone       string   // the value of TZ
	StandbyOf      string   // PostgreSQL only: the alias of a primary to copy and follow, which has the same password

	// HostNetwork has the server itself listen on 127.0.0.1, so that a benchmark
	// does not measure Docker's port proxy. It is ignored outside Linux.
	HostNetwork bool
}

// Server is a running container, reachable from this machine only. Its port
// stays the same when it restarts.
type Server struct {
	DSN  string // for a superuser, in a form that dsn.Open reads; a redis:// URL for Redis
	Addr string // host:port

	kind      Kind
	container testcontainers.Container
}

// Start starts a server and waits until it answers. The caller closes it.
func Start(ctx context.Context, kind Kind, opts Options) (*Server, error) {
	image := opts.Image
	if image == "" {
		found, err := findImage(ctx, kind)
		if err != nil {
			return nil, err
		}
		image = found
	}
	configure(image)
	if opts.Password == "" {
		opts.Password = rand.Text()
	}
	hostPort, err := freePort()
	if err != nil {
		return nil, err
	}
	s := &Server{kind: kind, Addr: "127.0.0.1:" + hostPort}
	request := s.request(opts)
	request.Image = image
	request.Labels = map[string]string{"sqlthrottle.test": string(kind)}
	request.HostConfigModifier = func(c *container.HostConfig) {
		c.PortBindings = network.PortMap{
			network.MustParsePort(request.ExposedPorts[0]): {{HostIP: netip.MustParseAddr("127.0.0.1"), HostPort: hostPort}},
		}
	}
	if flags, ok := listenFlags[kind]; ok && opts.HostNetwork && runtime.GOOS == "linux" {
		request.Cmd = append(request.Cmd, strings.Fields(flags+hostPort)...)
		request.ExposedPorts = nil
		request.HostConfigModifier = func(c *container.HostConfig) { c.NetworkMode = "host" }
	}
	if opts.Network != "" {
		request.Networks = []string{opts.Network}
		request.NetworkAliases = map[string][]string{opts.Network: {opts.Alias}}
	}
	s.container, err = testcontainers.GenericContainer(ctx, testcontainers.GenericContainerRequest{ContainerRequest: request, Started: true})
	if err == nil {
		err = s.Wait(ctx)
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("start %s: %w", image, err), s.Close())
	}
	return s, nil
}

// request describes the container in the official images' terms, and sets s.DSN.
func (s *Server) request(opts Options) (r testcontainers.ContainerRequest) {
	switch s.kind {
	case Postgres, PgBouncer, Pgpool:
		s.DSN = "postgres://test:" + opts.Password + "@" + s.Addr + "/test?sslmode=disable"
		r.Env = map[string]string{"POSTGRES_USER": "test", "POSTGRES_PASSWORD": opts.Password, "POSTGRES_DB": "test"}
		if s.kind == PgBouncer {
			s.DSN += "&default_query_exec_mode=exec"
			r.ExposedPorts = []string{"6432/tcp"}
			break
		}
		if s.kind == Pgpool {
			r.ExposedPorts = []string{"9999/tcp"}
			r.Cmd = []string{"pgpool"}
			break
		}
		r.ExposedPorts = []string{"5432/tcp"}
		r.Cmd = []string{"postgres", "-c", "max_connections=300", "-c", "fsync=" + strconv.FormatBool(opts.Durable)}
		if opts.StandbyOf != "" {
			r.Env["PGDATA"], r.Env["PGPASSWORD"] = "/tmp/standby", opts.Password
			r.ConfigModifier = func(c *container.Config) { c.User = "999" } // the server's, in either image
			r.Entrypoint = []string{"sh", "-c", `pg_basebackup -h "$0" -U test -D "$PGDATA" -R -c fast --no-sync && exec "$@"`, opts.StandbyOf}
		}
	case MySQL, MariaDB:
		s.DSN = "mysql://root:" + opts.Password + "@" + s.Addr + "/test"
		r.Env = map[string]string{"MYSQL_ROOT_PASSWORD": opts.Password, "MYSQL_DATABASE": "test"}
		r.ExposedPorts = []string{"3306/tcp"}
		r.Cmd = []string{"--max-connections=300"}
		if !opts.Durable {
			r.Cmd = append(r.Cmd, "--innodb-flush-log-at-trx-commit=0")
		}
	case Redis:
		s.DSN = "redis://" + s.Addr
		r.Env = map[string]string{}
		r.ExposedPorts = []string{"6379/tcp"}
		r.Cmd = []string{"redis-server"}
		if opts.Durable {
			r.Cmd = append(r.Cmd, "--appendonly", "yes", "--appendfsync", "always")
		}
	}
	if opts.TimeZone != "" {
		r.Env["TZ"] = opts.TimeZone
	}
	r.Cmd = append(r.Cmd, opts.Args...)
	return r
}

// ID is the container's, for use with [Docker].
func (s *Server) ID() string { return s.container.GetContainerID() }

// Close removes the container and its data.
func (s *Server) Close() error {
	return testcontainers.TerminateContainer(s.container, testcontainers.StopTimeout(0))
}

// Wait returns once the server answers a client. An open port would not show
// that: Docker accepts connections before the server does.
func (s *Server) Wait(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()
	for {
		err := s.ping(ctx)
		if err == nil {
			return nil
		}
		if state, stateErr := s.container.State(ctx); stateErr != nil || !state.Running {
			tail, _ := exec.CommandContext(context.WithoutCancel(ctx), "docker", "logs", "--tail=20", s.ID()).CombinedOutput()
			return fmt.Errorf("%w; the server's log ends:\n%s", err, tail)
		}
		time.Sleep(200 * time.Millisecond)
	}
}

func (s *Server) ping(ctx context.Context) error {
	if strings.HasPrefix(s.DSN, "postgres:") {
		return pingSQL(ctx, s.DSN)
	}
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", s.Addr)
	if err != nil {
		return err
	}
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(time.Second))
	if s.kind == Redis {
		fmt.Fprint(conn, "PING\r\n")
	}
	// MySQL speaks first. Its driver would log every try that comes too early.
	if _, err := conn.Read(make([]byte, 1)); err != nil || s.kind == Redis {
		return err
	}
	return pingSQL(ctx, s.DSN)
}

func pingSQL(ctx context.Context, source string) error {
	db, err := dsn.Open(ctx, source)
	if err != nil {
		return err
	}
	return db.Close()
}

// Docker runs the docker command, which has the verbs that fault tests need.
func Docker(ctx context.Context, args ...string) error {
	_, err := output(ctx, "docker", args...)
	return err
}

func output(ctx context.Context, name string, args ...string) (string, error) {
	var stderr bytes.Buffer
	cmd := exec.CommandContext(ctx, name, args...)
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("%s %s: %w: %s", filepath.Base(name), strings.Join(args, " "), err, bytes.TrimSpace(stderr.Bytes()))
	}
	return string(bytes.TrimSpace(out)), nil
}

// CheckDocker returns an [ErrUnavailable] when no Docker daemon answers.
func CheckDocker(ctx context.Context) error {
	if err := Docker(ctx, "version"); err != nil {
		return fmt.Errorf("%w: %w", ErrUnavailable, err)
	}
	return nil
}

// sharesLoopback reports whether a container on the host's network has this
// machine's 127.0.0.1. It has not under a rootless daemon or in a virtual machine.
func sharesLoopback(ctx context.Context) bool {
	hostname, err := os.Hostname()
	if err != nil {
		return false
	}
	info, err := output(ctx, "docker", "info", "--format", "{{.Name}} {{.SecurityOptions}}")
	return err == nil && strings.HasPrefix(info, hostname+" ") && !strings.Contains(info, "rootless")
}

func findImage(ctx context.Context, kind Kind) (string, error) {
	if err := CheckDocker(ctx); err != nil {
		return "", err
	}
	_, thisFile, _, _ := runtime.Caller(0)
	image, err := output(ctx, "bash", filepath.Join(filepath.Dir(thisFile), "../../../scripts/image.sh"), "find", string(kind))
	if err != nil {
		return "", fmt.Errorf("%w: %w", ErrUnavailable, err)
	}
	return image, nil
}

var configured sync.Once

// configure sets testcontainers up, which reads its settings only once.
func configure(image string) {
	configured.Do(func() {
		tclog.SetDefault(log.New(io.Discard, "", 0))
		// Inside a container it would dial the bridge's gateway instead.
		setDefault("TESTCONTAINERS_HOST_OVERRIDE", "127.0.0.1")
		// Its reaper is an image too, so only an official image shows that it can be had.
		setDefault("TESTCONTAINERS_RYUK_DISABLED", strconv.FormatBool(strings.Contains(image, "/")))
	})
}

func setDefault(name, value string) {
	if os.Getenv(name) == "" {
		_ = os.Setenv(name, value)
	}
}

// freePort picks from below the range that the kernel hands to clients, so
// that none of them can take the port while its server is down.
func freePort() (port string, err error) {
	for range 100 {
		port = strconv.Itoa(20000 + mathrand.IntN(12000))
		var listener net.Listener
		if listener, err = net.Listen("tcp", "127.0.0.1:"+port); err == nil {
			return port, listener.Close()
		}
	}
	return "", err
}
