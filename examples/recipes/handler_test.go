package recipes

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/sqlthrottle/go/sqlthrottle"
	"github.com/sqlthrottle/go/sqlthrottle/httpthrottle"
	"github.com/sqlthrottle/go/sqlthrottle/throttletest"
)

// newLoginHandler stands for the code under test.
func newLoginHandler(t *testing.T, throttle *sqlthrottle.Throttle) http.Handler {
	protect, err := httpthrottle.New(throttle, httpthrottle.Config{})
	must(t, err)
	return protect(http.HandlerFunc(checkPassword))
}

func TestGuessingIsSlowedDown(t *testing.T) {
	throttle, clock := throttletest.New(t, sqlthrottle.Config{Policy: sqlthrottle.Recommended()})
	handler := newLoginHandler(t, throttle)
	expect := func(status int, password string) {
		t.Helper()
		r := httptest.NewRequest(http.MethodPost, "/login", strings.NewReader("username=alice&password="+password))
		r.Header.Set("Content-Type", "application/x-www-form-urlencoded")
		w := httptest.NewRecorder()
		handler.ServeHTTP(w, r)
		if w.Code != status {
			t.Fatalf("%q got %d, want %d", password, w.Code, status)
		}
	}

	expect(401, "123456")
	expect(401, "qwerty")
	expect(429, "right") // after two failures, she must wait
	clock.Advance(2 * time.Second)
	expect(200, "right")
}
