package serve

import (
	"cmp"
	"context"
	"net/http"

	"github.com/sqlthrottle/go/sqlthrottle"
)

type trustRequest struct {
	person
	DeviceToken string `json:"device_token"`
}

func (a *api) trustDevice(r *http.Request, in trustRequest) (out deviceResponse, err error) {
	if in.nobody() {
		return out, errNobody
	}
	if a.throttle.Policy().Devices == nil {
		return out, nil // as after a success
	}
	out.DeviceToken, err = a.throttle.IssueDeviceToken(r.Context(),
		sqlthrottle.Login{Username: in.Username, Account: in.Account, DeviceToken: in.DeviceToken})
	return out, err
}

// act is what the requests of all acts have: the account, and who acts on it and why.
type act struct {
	person
	Operator string `json:"operator"`
	Reason   string `json:"reason"`
}

// context puts who and why in the act's event.
func (in act) context(r *http.Request) context.Context {
	return sqlthrottle.WithOperator(r.Context(), cmp.Or(in.Operator, "api"), in.Reason)
}

// actAt is an act that can name an address too.
type actAt struct {
	act
	IP string `json:"ip"`
}

// done is the answer to an act that has nothing to tell.
type done struct{}

type unlockResponse struct {
	Forgiven int `json:"forgiven"`
}

func (a *api) unlock(r *http.Request, in actAt) (out unlockResponse, err error) {
	target, err := in.targetAt(in.IP)
	if err != nil {
		return out, err
	}
	out.Forgiven, err = a.throttle.Unlock(in.context(r), target)
	return out, err
}

type resetRequest struct {
	actAt
	DeviceToken string `json:"device_token"`
}

func (a *api) reset(r *http.Request, in resetRequest) (out deviceResponse, err error) {
	if in.nobody() {
		return out, errNobody
	}
	addr, err := parseIP(in.IP)
	if err != nil {
		return out, err
	}
	out.DeviceToken, err = a.throttle.Reset(in.context(r),
		sqlthrottle.Login{Username: in.Username, Account: in.Account, Addr: addr, DeviceToken: in.DeviceToken})
	return out, err
}

// revokeRequest has All so that an id which got lost on the way does not revoke everything.
type revokeRequest struct {
	act
	Client string `json:"client"`
	All    bool   `json:"all"`
}

func (a *api) revoke(r *http.Request, in revokeRequest) (done, error) {
	switch {
	case in.nobody():
		return done{}, errNobody
	case in.All == (in.Client != ""):
		return done{}, badRequest(`give either "client", an id from /v1/clients, or "all": true`)
	case in.All:
		return done{}, a.throttle.RevokeDevices(in.context(r), in.target())
	}
	return done{}, a.throttle.RevokeClient(in.context(r), in.target(), in.Client)
}

func (a *api) vouch(r *http.Request, in actAt) (_ done, err error) {
	if in.nobody() {
		return done{}, errNobody
	}
	target := in.target()
	if target.Addr, err = parseIP(in.IP); err != nil {
		return done{}, err
	}
	return done{}, a.throttle.Vouch(in.context(r), target)
}
