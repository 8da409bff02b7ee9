package serve

import (
	"context"
	"errors"
	"net/http"

	"github.com/sqlthrottle/go/sqlthrottle"
)

// The outcomes that follow a right password.
const (
	outcomeSuccess  = "success"
	outcomeUnproven = "unproven"
)

// plainOutcomes settle an attempt without a look at its risks.
var plainOutcomes = map[string]func(*sqlthrottle.Attempt, context.Context) error{
	outcomeSuccess: (*sqlthrottle.Attempt).Succeed,
	"failure":      (*sqlthrottle.Attempt).Fail,
	"cancel":       (*sqlthrottle.Attempt).Cancel,
}

type settleRequest struct {
	Handle  string `json:"handle"`
	Outcome string `json:"outcome"`
	// IfRisky is the outcome of a success that has risks. A handle can be resumed
	// only once, so one call has to both ask for the risks and say what follows.
	IfRisky string `json:"if_risky"`
}

func (in settleRequest) check() error {
	switch {
	case plainOutcomes[in.Outcome] == nil && in.Outcome != outcomeUnproven:
		return badRequest(`"outcome" must be "success", "unproven", "failure" or "cancel"`)
	case in.IfRisky != "" && in.IfRisky != outcomeSuccess && in.IfRisky != outcomeUnproven:
		return badRequest(`"if_risky" must be "unproven" or "success"`)
	}
	return nil
}

func (in settleRequest) asksForRisks() bool {
	return in.Outcome == outcomeUnproven || in.Outcome == outcomeSuccess && in.IfRisky != ""
}

type deviceResponse struct {
	DeviceToken string `json:"device_token,omitempty"`
}

// settleResponse has only the device token, unless the request asks for risks.
type settleResponse struct {
	deviceResponse
	Outcome string `json:"outcome,omitempty"`
	Risks   []risk `json:"risks,omitzero"`
	Handle  string `json:"handle,omitempty"`
}

type risk struct {
	Risk   sqlthrottle.Risk `json:"risk"`
	Reason string           `json:"reason"`
}

func describeRisk(r sqlthrottle.Risk) risk { return risk{r, r.Reason()} }

func (a *api) settle(r *http.Request, in settleRequest) (out settleResponse, err error) {
	// The request is checked first, because a handle can be resumed only once.
	if err := in.check(); err != nil {
		return out, err
	}
	attempt, err := a.throttle.Resume(r.Context(), in.Handle)
	switch {
	case errors.Is(err, sqlthrottle.ErrBadHandle):
		return out, &apiError{http.StatusBadRequest, "bad_handle", `"handle" is missing, altered, over five minutes old, or from a service with another secret or realm`}
	case errors.Is(err, sqlthrottle.ErrResumed):
		return out, &apiError{http.StatusConflict, "already_settled", "this attempt has been settled already"}
	case err != nil:
		return out, err
	case in.asksForRisks():
		return a.settleByRisks(r.Context(), attempt, in)
	}
	err = plainOutcomes[in.Outcome](attempt, r.Context())
	out.DeviceToken = attempt.DeviceToken()
	return out, err
}

// settleByRisks settles an attempt whose password was right.
func (a *api) settleByRisks(ctx context.Context, attempt *sqlthrottle.Attempt, in settleRequest) (out settleResponse, err error) {
	// The handle is spent, so an error here would leave a right password as a
	// failure. Risks that cannot be read are left out of the answer, and assumed.
	risks, err := attempt.Risks(ctx)
	if err != nil {
		a.log.WarnContext(ctx, "cannot read a login's risks, so it is taken for risky", "error", err)
	} else {
		out.Risks = mapSlice(risks, describeRisk)
	}
	out.Outcome = in.Outcome
	if in.Outcome == outcomeSuccess && (err != nil || len(risks) > 0) {
		out.Outcome = in.IfRisky
	}

	if out.Outcome == outcomeUnproven {
		out.Handle, err = attempt.Unproven(ctx)
		return out, err
	}
	err = attempt.Succeed(ctx)
	out.DeviceToken = attempt.DeviceToken()
	return out, err
}

type confirmRequest struct {
	person
	Handle      string `json:"handle"`
	DeviceToken string `json:"device_token"`
}

func (a *api) confirm(r *http.Request, in confirmRequest) (out deviceResponse, err error) {
	if in.nobody() {
		return out, errNobody
	}
	out.DeviceToken, err = a.throttle.Confirm(r.Context(), in.Handle,
		sqlthrottle.Login{Username: in.Username, Account: in.Account, DeviceToken: in.DeviceToken})
	switch {
	case errors.Is(err, sqlthrottle.ErrBadHandle):
		return out, &apiError{http.StatusBadRequest, "bad_handle",
			`"handle" is not that of an unproven attempt of this account in the last 30 minutes, or the account's trust has been revoked since`}
	case errors.Is(err, sqlthrottle.ErrResumed):
		return out, &apiError{http.StatusConflict, "already_settled", "this attempt has been confirmed already"}
	}
	return out, err
}
