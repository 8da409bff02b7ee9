package recipes

import (
	"net/http"
	"time"

	"github.com/sqlthrottle/go/sqlthrottle"
	"github.com/sqlthrottle/go/sqlthrottle/httpthrottle"
)

// signUpRules belong in the policy. They count attempts, since a success is what costs.
var signUpRules = []sqlthrottle.Rule{
	{Action: "sign-up", By: sqlthrottle.ByAddress, Count: sqlthrottle.Attempts, Limit: 3, Window: time.Hour, Challenge: true},
	{Action: "sign-up", By: sqlthrottle.ByBlock, Count: sqlthrottle.Attempts, Limit: 100, Window: 24 * time.Hour},
}

// routeSignUp guards a handler that calls httpthrottle.Succeed when it has made an account.
func routeSignUp(mux *http.ServeMux, throttle *sqlthrottle.Throttle, signUp http.Handler) error {
	protect, err := httpthrottle.New(throttle, httpthrottle.Config{
		Action: "sign-up",
		Words: map[string]string{
			httpthrottle.CodeThrottled: "There have been too many sign-ups from your network. Try again in {wait}.",
			httpthrottle.CodeChallenge: "This sign-up needs a security check first.",
			"back":                     "Back to the form",
		},
	})
	if err != nil {
		return err
	}
	mux.Handle("/sign-up", protect(signUp))
	return nil
}
