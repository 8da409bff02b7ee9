package token

import (
	"crypto/rand"
	"encoding/binary"
	"strings"
)

// A device token is these bytes in base64url, and names no account:
//
//	version (1) | device id (8) | issued (8) | expires (8) | tag (16)
//
// The times are big-endian. The tag covers the rest and the exact account.
//
// Several accounts may share a browser, so a client keeps a list of tokens:
// newest first, and joined by dots.
const (
	deviceVersion = 1

	// The offsets of the fields, and the length of the part before the tag.
	deviceIDAt      = 1
	deviceIssuedAt  = 9
	deviceExpiresAt = 17
	deviceBodyLen   = 25

	maxTokensInList = 8
)

// An Account is whom a token is for. Kind keeps the app's keys apart from names.
type Account struct{ Kind, Name string }

// A Device is what a token says.
type Device struct {
	ID              string
	Issued, Expires int64
}

// A deviceToken is a well-formed token whose tag has not been checked.
type deviceToken struct {
	Device
	text      string
	body, tag []byte
}

// parseDeviceToken reports false if the text is not a well-formed token.
func parseDeviceToken(text string) (deviceToken, bool) {
	const size = deviceBodyLen + tagLen
	if len(text) != encoding.EncodedLen(size) {
		return deviceToken{}, false
	}
	b, err := encoding.DecodeString(text)
	if err != nil || len(b) != size || b[0] != deviceVersion {
		return deviceToken{}, false
	}
	device := Device{
		ID:      string(b[deviceIDAt:deviceIssuedAt]),
		Issued:  int64(binary.BigEndian.Uint64(b[deviceIssuedAt:])),
		Expires: int64(binary.BigEndian.Uint64(b[deviceExpiresAt:])),
	}
	return deviceToken{Device: device, text: text, body: b[:deviceBodyLen], tag: b[deviceBodyLen:]}, true
}

// parseList returns the well-formed, unexpired tokens among the first few in a list.
func parseList(list string, now int64) []deviceToken {
	var tokens []deviceToken
	tried := 0
	for text := range strings.SplitSeq(list, ".") {
		if tried == maxTokensInList {
			break
		}
		tried++
		if t, ok := parseDeviceToken(text); ok && now < t.Expires {
			tokens = append(tokens, t)
		}
	}
	return tokens
}

// signedFor reports whether one of the ring's secrets signed a token for an account.
func (r *Ring) signedFor(t deviceToken, a Account) bool {
	return r.verify(t.tag, "device", string(t.body), a.Kind, a.Name)
}

// Device returns what the list's valid token for an account says, or else the zero Device.
func (r *Ring) Device(list string, a Account, now int64) Device {
	for _, t := range parseList(list, now) {
		if r.signedFor(t, a) {
			return t.Device
		}
	}
	return Device{}
}

// Renew returns the list with a new token for an account, in place of the
// account's old tokens. A device with no ID is given a random ID.
func (r *Ring) Renew(list string, a Account, d Device, now int64) string {
	texts := []string{r.newDeviceToken(a, d)}
	for _, other := range parseList(list, now) {
		if len(texts) < maxTokensInList && !r.signedFor(other, a) {
			texts = append(texts, other.text)
		}
	}
	return strings.Join(texts, ".")
}

// DeviceIDLen is the number of bytes in a device's id.
const DeviceIDLen = deviceIssuedAt - deviceIDAt

// NewDeviceID returns a random id for a device.
func NewDeviceID() string {
	id := make([]byte, DeviceIDLen)
	_, _ = rand.Read(id) // Read never fails
	return string(id)
}

func (r *Ring) newDeviceToken(a Account, d Device) string {
	body := make([]byte, deviceBodyLen, deviceBodyLen+tagLen)
	body[0] = deviceVersion
	if d.ID == "" {
		d.ID = NewDeviceID()
	}
	copy(body[deviceIDAt:deviceIssuedAt], d.ID)
	binary.BigEndian.PutUint64(body[deviceIssuedAt:], uint64(d.Issued))
	binary.BigEndian.PutUint64(body[deviceExpiresAt:], uint64(d.Expires))
	tag := r.sign("device", string(body), a.Kind, a.Name)
	return encoding.EncodeToString(append(body, tag...))
}

// TrimList returns a list of tokens without the parts that cannot be valid.
func TrimList(list string, now int64) string {
	var trimmed string
	for _, t := range parseList(list, now) {
		trimmed += t.text + "."
	}
	return trimmed
}
