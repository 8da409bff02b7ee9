package webhook

import (
	"net/netip"
	"strings"
	"time"

	"github.com/sqlthrottle/go/sqlthrottle"
)

// payload is the body of a webhook. docs/notify.md describes it.
type payload struct {
	Type      string     `json:"type"`
	Timestamp time.Time  `json:"timestamp"`
	Data      noticeData `json:"data"`
}

type noticeData struct {
	Realm    string             `json:"realm"`
	Message  string             `json:"message"`
	Username string             `json:"username,omitempty"`
	Account  string             `json:"account,omitempty"`
	IP       netip.Addr         `json:"ip,omitzero"`
	Device   string             `json:"device,omitempty"`
	Risks    []sqlthrottle.Risk `json:"risks,omitempty"`
	Since    time.Time          `json:"since,omitzero"`
	Attempts int                `json:"attempts,omitempty"`
}

func newPayload(realm string, n sqlthrottle.Notice) payload {
	return payload{
		// The convention's types have no hyphens.
		Type:      "notice." + strings.ReplaceAll(string(n.Kind), "-", "_"),
		Timestamp: n.Time.UTC(),
		Data: noticeData{
			Realm: realm, Message: n.String(), Username: n.Username, Account: n.Account,
			IP: n.Addr, Device: n.Device, Risks: n.Risks, Since: n.Since.UTC(), Attempts: n.Attempts,
		},
	}
}
