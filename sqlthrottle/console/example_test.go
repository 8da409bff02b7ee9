package console_test

import (
	"log"
	"net/http"

	"github.com/sqlthrottle/go/sqlthrottle"
	"github.com/sqlthrottle/go/sqlthrottle/console"
)

// These stand for the app's own throttle and sessions.
var (
	throttle     *sqlthrottle.Throttle
	signedInUser func(*http.Request) (name, role string)
)

func Example() {
	pages, err := console.New(throttle, console.Config{
		Hosts: []string{"admin.example.com"},
		Authorize: func(r *http.Request) console.Access {
			name, role := signedInUser(r)
			return console.Access{Name: name, Look: role == "analyst", Act: role == "support"}
		},
	})
	if err != nil {
		log.Fatal(err)
	}
	http.Handle("/admin/logins", pages)
}
