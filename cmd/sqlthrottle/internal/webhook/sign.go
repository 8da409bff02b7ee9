package webhook

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"strings"
	"unicode"
)

// The convention's bounds on the length of a key.
const (
	minKeyBytes = 24
	maxKeyBytes = 64
)

// Keys are what a webhook is signed with. There are several while one replaces another.
type Keys [][]byte

// ParseKeys reads secrets of the form "whsec_BASE64", with commas or spaces
// between them. Its errors quote no secret.
func ParseKeys(text string) (Keys, error) {
	isSeparator := func(r rune) bool { return r == ',' || unicode.IsSpace(r) }
	var keys Keys
	for _, secret := range strings.FieldsFunc(text, isSeparator) {
		key, err := base64.StdEncoding.DecodeString(strings.TrimPrefix(secret, "whsec_"))
		if err != nil || len(key) < minKeyBytes || len(key) > maxKeyBytes {
			return nil, fmt.Errorf(`a secret is "whsec_" and then %d to %d random bytes in base64`, minKeyBytes, maxKeyBytes)
		}
		keys = append(keys, key)
	}
	return keys, nil
}

// sign returns the value of the header webhook-signature.
func (keys Keys) sign(id, timestamp string, body []byte) string {
	var signatures []string
	for _, key := range keys {
		mac := hmac.New(sha256.New, key)
		fmt.Fprintf(mac, "%s.%s.%s", id, timestamp, body)
		signatures = append(signatures, "v1,"+base64.StdEncoding.EncodeToString(mac.Sum(nil)))
	}
	return strings.Join(signatures, " ")
}
