//go:build apps

package main

import (
	"bufio"
	"cmp"
	"crypto/hmac"
	"crypto/md5"
	"encoding/base64"
	"fmt"
	"net"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/sqlthrottle/go/internal/dsn"
)

const (
	dovecotToken = "only-for-these-tests"
	dovecotLimit = "rules: [{by: account, limit: 5, window: 1h}]"
	dovecotPass  = "right"
)

// dovecotBase leaves out Dovecot's own delays, and lets a test claim an address.
const dovecotBase = `
base_dir = DIR/run
state_dir = DIR/run
log_path = DIR/log
auth_verbose = yes
protocols = imap
listen = 127.0.0.1
ssl = no
disable_plaintext_auth = no
auth_mechanisms = plain login cram-md5
auth_failure_delay = 0
login_trusted_networks = 127.0.0.1
mail_location = maildir:DIR/mail/%u
first_valid_uid = 1
auth_master_user_separator = *
passdb {
  driver = passwd-file
  args = DIR/users
  master = yes
}
passdb {
  driver = passwd-file
  args = DIR/users
}
userdb {
  driver = static
  args = uid=MAILUID gid=MAILGID
}
service anvil {
  chroot =
  unix_listener anvil-auth-penalty {
    mode = 0
  }
}
service imap-login {
  chroot =
  service_count = 0
  inet_listener imap {
    port = PORT
  }
}
`

// dovecotLeast is all that Dovecot needs, and keeps its defaults for the rest.
const dovecotLeast = `
auth_policy_server_url = http://127.0.0.1:8080/v1/dovecot
auth_policy_server_api_header = Authorization: Bearer TOKEN
auth_policy_hash_nonce = RANDOM
`

// dovecotDocumented returns the settings in the manual.
var dovecotDocumented = func() string {
	page, _ := os.ReadFile("../../docs/api.md") // before any test changes directory
	return regexp.MustCompile("(?s)auth_policy_server_url[^`]*").FindString(string(page))
}()

type dovecotRig struct {
	t         *testing.T
	serve     *serveProcess
	dir, addr string
}

// dovecotStart runs serve with a policy file or "preset NAME", and a Dovecot that asks it.
func dovecotStart(t *testing.T, settings, policy string) *dovecotRig {
	t.Helper()
	program := serveProgram(t, "dovecot")
	serveAlone(t)
	t.Setenv(serveTokenEnv, dovecotToken)
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	flag := "--policy=policy.yaml"
	if preset, ok := strings.CutPrefix(policy, "preset "); ok {
		flag = "--preset=" + preset
	}
	must(os.WriteFile("policy.yaml", []byte(policy), 0o600))
	serve := serveStart(t, flag)
	api := serve.url("the callout API")

	dir, err := os.MkdirTemp("", "dovecot") // short enough for a socket, and open to Dovecot's own users
	must(err)
	t.Cleanup(func() { os.RemoveAll(dir) })
	must(os.Chmod(dir, 0o755))
	must(os.Mkdir(dir+"/mail", 0o755))
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(err)
	d := &dovecotRig{t, serve, dir, listener.Addr().String()}
	listener.Close()

	owner, err := user.Current()
	must(err)
	if owner.Uid == "0" {
		owner, err = user.Lookup("nobody")
		must(err)
		must(os.Chmod(dir+"/mail", 0o777))
	} else {
		group, err := user.LookupGroupId(owner.Gid)
		must(err)
		settings += fmt.Sprintf("default_login_user = %s\ndefault_internal_user = %[1]s\ndefault_internal_group = %s\n", owner.Username, group.Name)
	}
	_, port, _ := net.SplitHostPort(d.addr)
	config := strings.NewReplacer("DIR", dir, "PORT", port, "MAILUID", owner.Uid, "MAILGID", owner.Gid,
		"http://127.0.0.1:8080", api, "TOKEN", dovecotToken).Replace(dovecotBase + settings)
	must(os.WriteFile(dir+"/dovecot.conf", []byte(config), 0o644))
	must(os.WriteFile(dir+"/users", []byte("alice:{PLAIN}right\nalias:{PLAIN}right::::::user=alice\n"), 0o644))

	server := exec.Command(program, "-F", "-c", filepath.Join(dir, "dovecot.conf"))
	server.Stderr = os.Stderr
	must(server.Start())
	t.Cleanup(func() {
		_ = server.Process.Signal(syscall.SIGTERM)
		_ = server.Wait()
		if t.Failed() {
			t.Log(d.log())
		}
	})
	d.await("starting up", 1)
	return d
}

func (d *dovecotRig) log() string {
	text, _ := os.ReadFile(d.dir + "/log")
	return string(text)
}

// await waits for Dovecot to have logged text n times, and fails if it has more.
func (d *dovecotRig) await(text string, n int) {
	d.t.Helper()
	for deadline := time.Now().Add(30 * time.Second); strings.Count(d.log(), text) < n && time.Now().Before(deadline); {
		time.Sleep(10 * time.Millisecond)
	}
	if got := strings.Count(d.log(), text); got != n {
		d.t.Fatalf("Dovecot logged %q %d times, want %d", text, got, n)
	}
}

// login makes one connection, and returns "in", "wrong", "refused" or Dovecot's answer.
func (d *dovecotRig) login(mech, name, password string) string {
	conn, err := net.Dial("tcp", d.addr)
	if err != nil {
		return err.Error()
	}
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(time.Minute))
	lines := bufio.NewScanner(conn)
	ask := func(line string) string {
		fmt.Fprint(conn, line, "\r\n")
		for lines.Scan() && strings.HasPrefix(lines.Text(), "*") {
			continue
		}
		return lines.Text()
	}
	ask(`a ID ("x-originating-ip" "192.0.2.7")`)
	response := "\x00" + name + "\x00" + password
	if challenge, _ := base64.StdEncoding.DecodeString(strings.TrimPrefix(ask("b AUTHENTICATE "+mech), "+ ")); mech == "CRAM-MD5" {
		mac := hmac.New(md5.New, []byte(password))
		mac.Write(challenge)
		response = fmt.Sprintf("%s %x", name, mac.Sum(nil))
	}
	switch answer := ask(base64.StdEncoding.EncodeToString([]byte(response))); {
	case strings.HasPrefix(answer, "b OK"):
		return "in"
	case strings.Contains(answer, "too many sign-in attempts"), strings.Contains(answer, "not possible at the moment"):
		return "refused"
	case strings.Contains(answer, "AUTHENTICATIONFAILED"):
		return "wrong"
	default:
		return cmp.Or(answer, "no answer")
	}
}

func (d *dovecotRig) want(want, mech, name, password string) {
	d.t.Helper()
	if got := d.login(mech, name, password); got != want {
		d.t.Fatalf("%s as %s with %q: %s, want %s", mech, name, password, got, want)
	}
}

func dovecotEach(t *testing.T, test func(t *testing.T, settings, mech string)) {
	for name, settings := range map[string]string{"defaults": dovecotLeast, "documented": dovecotDocumented} {
		for _, mech := range []string{"PLAIN", "CRAM-MD5"} {
			t.Run(name+"/"+mech, func(t *testing.T) { test(t, settings, mech) })
		}
	}
}

func TestDovecotParallelGuesses(t *testing.T) {
	dovecotEach(t, func(t *testing.T, settings, mech string) {
		d := dovecotStart(t, settings, dovecotLimit)
		answers := make([]string, 30)
		var group sync.WaitGroup
		for i := range answers {
			group.Go(func() { answers[i] = d.login(mech, "alice", fmt.Sprint("guess", i)) })
		}
		group.Wait()
		if all := strings.Join(answers, ","); strings.Count(all, "wrong") != 5 || strings.Count(all, "refused") != 25 {
			t.Errorf("want 5 wrong and 25 refused: %s", all)
		}
		d.await("Password mismatch", 5)
		d.want("refused", mech, "alice", dovecotPass)
	})
}

func TestDovecotRightPasswordsAreFree(t *testing.T) {
	dovecotEach(t, func(t *testing.T, settings, mech string) {
		d := dovecotStart(t, settings, dovecotLimit)
		for i := range 4 {
			d.want("wrong", mech, "alice", fmt.Sprint("typo", i))
		}
		for range 6 { // with room for only one more failure
			d.want("in", mech, "alice", dovecotPass)
			d.want("in", mech, "alias", dovecotPass)
		}
	})
}

func TestDovecotLetsInACorrectedPasswordAtOnce(t *testing.T) {
	d := dovecotStart(t, dovecotDocumented, "preset headless")
	for range 30 { // more than the account may have in a day
		if got := d.login("PLAIN", "alice", "last year's"); got != "wrong" && got != "refused" {
			t.Fatal("the old password:", got)
		}
	}
	d.want("in", "PLAIN", "alice", dovecotPass)
}

func TestDovecotCountsAMastersPasswordAgainstTheMaster(t *testing.T) {
	d := dovecotStart(t, dovecotDocumented, dovecotLimit)
	for i := range 5 {
		d.want("in", "PLAIN", "bob*alice", dovecotPass)
		d.want("wrong", "PLAIN", fmt.Sprintf("user%d*alice", i), fmt.Sprint("guess", i))
	}
	d.want("refused", "PLAIN", "carol*alice", dovecotPass)
}

func TestDovecotKeepsANameWithNoPasswordSecret(t *testing.T) {
	d := dovecotStart(t, dovecotDocumented, dovecotLimit)
	d.want("wrong", "PLAIN", "a-token", "")
	d.want("wrong", "PLAIN", "bob", "a;guess}%w")
	d.want("wrong", "CRAM-MD5", "carol", "a guess")
	d.serve.awaitText(`"username":"bob"`)
	log := d.serve.awaitText(`"username":"carol"`)
	if strings.Contains(log, "a-token") || strings.Count(log, "sqlthrottle: event") != 3 {
		t.Errorf("want three events, and not the token:\n%s", log)
	}
}

// Postfix asks through the same socket as doveadm does, and names no session.
func TestDovecotAsASASLServer(t *testing.T) {
	for name, settings := range map[string]string{"defaults": dovecotLeast, "documented": dovecotDocumented} {
		t.Run(name, func(t *testing.T) {
			d := dovecotStart(t, settings, dovecotLimit)
			want := func(want, password string) {
				t.Helper()
				out, _ := exec.Command(serveProgram(t, "doveadm"), "-c", d.dir+"/dovecot.conf",
					"auth", "test", "-x", "service=smtp", "-x", "rip=192.0.2.7", "alice", password).CombinedOutput()
				if !strings.Contains(string(out), want) {
					t.Fatalf("%q: want %s, got %s", password, want, out)
				}
			}
			for range 8 {
				want("auth succeeded", dovecotPass)
			}
			for i := range 5 {
				want("auth failed", fmt.Sprint("guess", i))
			}
			d.await("Password mismatch", 5)
			want("too many", dovecotPass)
		})
	}
}

func TestDovecotWithoutTheDatabase(t *testing.T) {
	d := dovecotStart(t, dovecotLeast, dovecotLimit)
	d.want("in", "PLAIN", "alice", dovecotPass)
	db, err := dsn.Open(t.Context(), serveDefaultDSN)
	if err != nil {
		t.Fatal(err)
	}
	defer db.Close()
	db.SetMaxOpenConns(1)

	// First it hangs, for longer than Dovecot waits, and then it fails.
	for _, harm := range []string{"BEGIN EXCLUSIVE", "DROP TABLE login_log; COMMIT"} {
		if _, err := db.ExecContext(t.Context(), harm); err != nil {
			t.Fatal(err)
		}
		d.want("refused", "PLAIN", "alice", dovecotPass)
	}
}
