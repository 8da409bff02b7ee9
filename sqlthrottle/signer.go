package sqlthrottle

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"slices"
)

// tagLen is the bytes of HMAC-SHA-256 that a token carries.
const tagLen = 16

var tokenEncoding = base64.RawURLEncoding.Strict()

// A signer binds text to a realm and a purpose, under the app's secrets.
type signer struct {
	realm   string
	secrets [][]byte // the first signs; all verify
}

func newSigner(cfg Config) *signer {
	s := &signer{realm: cfg.Realm}
	for _, secret := range append([][]byte{cfg.Secret}, cfg.OldSecrets...) {
		s.secrets = append(s.secrets, slices.Clone(secret))
	}
	return s
}

func (s *signer) mac(secret []byte, purpose string, fields ...string) []byte {
	mac := hmac.New(sha256.New, secret)
	mac.Write(appendFields(appendFields(nil, "sqlthrottle", s.realm, purpose), fields...))
	return mac.Sum(nil)
}

func (s *signer) sign(purpose string, fields ...string) []byte {
	return s.mac(s.secrets[0], purpose, fields...)[:tagLen]
}

func (s *signer) verify(tag []byte, purpose string, fields ...string) bool {
	return slices.ContainsFunc(s.secrets, func(secret []byte) bool {
		return hmac.Equal(tag, s.mac(secret, purpose, fields...)[:tagLen])
	})
}
