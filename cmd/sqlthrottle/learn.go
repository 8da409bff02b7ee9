package main

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net/url"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/sqlthrottle/go/cmd/sqlthrottle/internal/learn"
	"github.com/sqlthrottle/go/internal/safetext"
)

func newLearnCommand() *cobra.Command {
	var username string
	var check bool
	cmd := &cobra.Command{
		Use:   "learn URL --username NAME",
		Short: "Write the routes file for an app's login form, or check a running serve",
		Long: `Sign in to an app with a test account, and print a routes file for serve.

URL is the app's login page. The password is asked for, or read from standard
input, and is never printed. learn tries it, a wrong one, a stale CSRF token and
a few tricks: at most eight logins, all to URL's origin. If no routes file can
tell the answers apart, learn prints none, says what is safe instead, and exits
with status 1.

With --check, URL is the login page behind a running serve. learn exits with
status 1 unless it sees that guesses there are counted against the account, and
earn no device cookie.`,
		Example: `  sqlthrottle learn http://127.0.0.1:8000/login --username alice >routes.yaml
  sqlthrottle serve --upstream http://127.0.0.1:8000 --routes routes.yaml
  sqlthrottle learn http://127.0.0.1:8080/login --username alice --check <password.txt`,
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: func(cmd *cobra.Command, args []string) error {
			page, err := parseLoginPage(args)
			if err != nil {
				return err
			}
			if username == "" {
				return usageErrorf("--username is empty; for an app that has only a password, give any name")
			}
			password, err := readPassword(cmd)
			if err != nil {
				return err
			}
			cfg := learn.Config{URL: page, Username: username, Password: password}
			cfg.Say = func(line string) { cmd.PrintErrln(safetext.Terminal(line)) }
			if check {
				return learn.Check(cmd.Context(), cfg)
			}
			file, err := learn.Routes(cmd.Context(), cfg)
			if err != nil {
				return err
			}
			_, err = cmd.OutOrStdout().Write(file)
			return err
		},
	}
	cmd.Flags().StringVar(&username, "username", "", "`name` of a test account in the app")
	cmd.Flags().BoolVar(&check, "check", false, "check the serve that stands at URL, and print no routes file")
	cobra.CheckErr(cmd.MarkFlagRequired("username"))
	completeWords(cmd, "username")
	return cmd
}

// parseLoginPage quotes no argument in its errors, since a misplaced one may be the password.
func parseLoginPage(args []string) (*url.URL, error) {
	if len(args) != 1 {
		return nil, usageErrorf("learn takes one URL; the password goes on standard input")
	}
	u, err := url.Parse(args[0])
	switch {
	case err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "":
		return nil, usageErrorf("the login page must be a URL such as http://127.0.0.1:8000/login")
	case u.User != nil:
		return nil, usageErrorf("the URL must not have a user or a password")
	}
	return u, nil
}

// maxPassword is the length in bytes of the longest password that learn reads.
const maxPassword = 1024

// readPassword asks at a terminal, without echo, or else reads the first line of standard input.
func readPassword(cmd *cobra.Command) (string, error) {
	read := func() ([]byte, error) {
		return bufio.NewReader(io.LimitReader(cmd.InOrStdin(), maxPassword+2)).ReadBytes('\n')
	}
	if in, ok := cmd.InOrStdin().(*os.File); ok && term.IsTerminal(int(in.Fd())) {
		fd := int(in.Fd())
		state, err := term.GetState(fd)
		if err != nil {
			return "", fmt.Errorf("read the password: %w", err)
		}
		defer func() {
			_ = term.Restore(fd, state) // after Ctrl-C, the echo would stay off
			cmd.PrintErrln()
		}()
		cmd.PrintErr("Password: ")
		read = func() ([]byte, error) { return term.ReadPassword(fd) }
	}

	var line []byte
	done := make(chan error, 1)
	go func() {
		var err error
		line, err = read()
		done <- err
	}()
	select {
	case <-cmd.Context().Done():
		return "", errors.New("interrupted")
	case err := <-done:
		if err != nil && !errors.Is(err, io.EOF) {
			return "", fmt.Errorf("read the password: %w", err)
		}
	}

	password := strings.TrimSuffix(strings.TrimSuffix(string(line), "\n"), "\r")
	switch {
	case password == "":
		return "", usageErrorf("no password: type the test account's at the prompt, or give it on standard input")
	case len(password) > maxPassword:
		return "", usageErrorf("the password is longer than %d bytes", maxPassword)
	}
	return password, nil
}
