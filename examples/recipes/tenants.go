package recipes

import (
	"net/http"
	"strings"

	"github.com/sqlthrottle/go/sqlthrottle"
	"github.com/sqlthrottle/go/sqlthrottle/httpthrottle"
)

// accountKey names one account. The app looks its users up by this same key,
// so no spelling can reach an account without being counted against it.
func accountKey(tenant, typedName string) string {
	return strings.ToLower(tenant) + "/" + strings.ToLower(strings.TrimSpace(typedName))
}

// protectTenants guards the route "POST /{tenant}/login".
func protectTenants(throttle *sqlthrottle.Throttle) (middleware, error) {
	return httpthrottle.New(throttle, httpthrottle.Config{
		Identify: func(r *http.Request, login *sqlthrottle.Login) error {
			login.Account = accountKey(r.PathValue("tenant"), login.Username)
			return nil
		},
	})
}
