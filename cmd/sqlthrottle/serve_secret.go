package main

import (
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/sqlthrottle/go/cmd/sqlthrottle/internal/webhook"
)

// secretSuffix turns the path of a SQLite file into that of the secret which serve keeps for it.
const secretSuffix = ".secret"

func newSecret() string { return rand.Text() + rand.Text() }

// serveSecretBeside returns the secret that is kept beside a SQLite file,
// making it the first time. A database in memory gets one that is not kept.
func serveSecretBeside(database string) ([]byte, error) {
	fresh := newSecret()
	if database == "" {
		return []byte(fresh), nil
	}
	path := database + secretSuffix
	if _, err := os.Stat(path); errors.Is(err, fs.ErrNotExist) {
		if err := serveCreateOnce(path, fresh+"\n"); err != nil {
			return nil, fmt.Errorf("cannot keep a secret in %s (set %s instead): %w", path, envSecret, err)
		}
	}
	return readSecretFile(path)
}

// serveCreateOnce makes a file that only its owner can read, unless it exists.
// Of several processes that start together, all see one whole file.
func serveCreateOnce(path, content string) error {
	temp, err := os.CreateTemp(filepath.Dir(path), filepath.Base(path)+"-*")
	if err != nil {
		return err
	}
	defer os.Remove(temp.Name())
	_, err = temp.WriteString(content)
	if err := errors.Join(err, temp.Sync(), temp.Close()); err != nil {
		return err
	}
	if err := os.Link(temp.Name(), path); !errors.Is(err, fs.ErrExist) {
		return err
	}
	return nil
}

// apiTokensFromEnv returns the token for the whole API and the one that only reads. Either may be nil.
func apiTokensFromEnv() (token, readToken []byte, err error) {
	token, tokenErr := secretFromEnv(serveTokenEnv)
	readToken, readErr := secretFromEnv(serveReadTokenEnv)
	if err := errors.Join(tokenErr, readErr); err != nil {
		return nil, nil, err
	}
	if readToken != nil && (token == nil || bytes.Equal(token, readToken)) {
		return nil, nil, fmt.Errorf("%s limits nobody unless %s is set too, to another value", serveReadTokenEnv, serveTokenEnv)
	}
	return token, readToken, nil
}

func webhookKeysFromEnv() (webhook.Keys, error) {
	secrets, err := secretFromEnv(serveWebhookEnv)
	if err != nil {
		return nil, err
	}
	keys, err := webhook.ParseKeys(string(secrets))
	if err != nil {
		return nil, fmt.Errorf("%s: %w", serveWebhookEnv, err)
	}
	return keys, nil
}
