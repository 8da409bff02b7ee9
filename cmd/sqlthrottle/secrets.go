package main

import (
	"bytes"
	"fmt"
	"io"
	"os"
)

// Secrets are never flags, which every user of the machine can read.
const (
	envSecret     = "SQLTHROTTLE_SECRET"
	envOldSecrets = "SQLTHROTTLE_OLD_SECRETS"
	envPrivacyKey = "SQLTHROTTLE_PRIVACY_KEY"
)

const maxSecretFile = 64 << 10

// secretFromEnv returns the bytes of the variable name or, for mounted secrets,
// of the file that name_FILE names, less its final line break. It returns nil
// when neither is set.
func secretFromEnv(name string) ([]byte, error) {
	value, path := os.Getenv(name), os.Getenv(name+"_FILE")
	switch {
	case value != "" && path != "":
		return nil, fmt.Errorf("both %s and %[1]s_FILE are set: keep one", name)
	case value != "":
		return []byte(value), nil
	case path == "":
		return nil, nil
	}
	secret, err := readSecretFile(path)
	if err != nil {
		return nil, fmt.Errorf("%s_FILE: %w", name, err)
	}
	return secret, nil
}

func readSecretFile(path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	secret, err := io.ReadAll(io.LimitReader(f, maxSecretFile+1))
	if err != nil {
		return nil, err
	}
	if len(secret) > maxSecretFile {
		return nil, fmt.Errorf("%s is larger than %d KiB", path, maxSecretFile>>10)
	}
	if line, ok := bytes.CutSuffix(secret, []byte("\n")); ok {
		secret = bytes.TrimSuffix(line, []byte("\r"))
	}
	if len(secret) == 0 {
		return nil, fmt.Errorf("%s is empty", path)
	}
	return secret, nil
}

// oldSecretsFromEnv returns the retired secrets whose tokens are still accepted.
func oldSecretsFromEnv() ([][]byte, error) {
	list, err := secretFromEnv(envOldSecrets)
	return bytes.FieldsFunc(list, func(r rune) bool { return r == ',' }), err
}
