package recipes

import (
	"net/http"

	"github.com/sqlthrottle/go/sqlthrottle"
	"github.com/sqlthrottle/go/sqlthrottle/httpthrottle"
)

// routeDoors guards a form and an API that take the same passwords.
// Each handler calls httpthrottle.Succeed for a right one.
func routeDoors(mux *http.ServeMux, throttle *sqlthrottle.Throttle, form, api http.Handler) error {
	browsers, err := httpthrottle.New(throttle, httpthrottle.Config{PasswordOnly: true})
	if err != nil {
		return err
	}
	programs, err := httpthrottle.New(throttle, httpthrottle.Config{PasswordOnly: true, From: httpthrottle.BasicAuth, Headless: true})
	if err != nil {
		return err
	}
	mux.Handle("/login", browsers(form))
	mux.Handle("/api/", programs(api))
	return nil
}
