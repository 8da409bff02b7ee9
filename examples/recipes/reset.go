package recipes

import (
	"net/http"

	"github.com/sqlthrottle/go/sqlthrottle"
	"github.com/sqlthrottle/go/sqlthrottle/httpthrottle"
)

// afterReset is called once the new password is stored, and before the response is written.
func afterReset(w http.ResponseWriter, r *http.Request, throttle *sqlthrottle.Throttle, proxies httpthrottle.Proxies, username string) error {
	addr, err := proxies.ClientAddr(r)
	if err != nil {
		return err
	}
	owner := sqlthrottle.Login{Username: username, Addr: addr}
	if _, err := throttle.Reset(r.Context(), owner); err != nil {
		return err
	}
	return httpthrottle.TrustDevice(w, r, throttle, owner) // this sets her cookie
}
