package serve

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"strings"

	"github.com/sqlthrottle/go/sqlthrottle"
)

// maxAPIBody is the size past which a request to the API gets 413.
const maxAPIBody = 64 << 10

// apiError is an error that the caller is told about.
type apiError struct {
	Status  int    `json:"-"`
	Code    string `json:"error"`
	Message string `json:"message"`
}

func (e *apiError) Error() string { return e.Message }

func badRequest(message string) error {
	return &apiError{http.StatusBadRequest, "bad_request", message}
}

func jsonHandler[In, Out any](log *slog.Logger, call func(*http.Request, In) (Out, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		var in In
		var out Out
		body, err := readBody(w, r)
		if err == nil {
			err = decodeJSON(body, &in)
		}
		if err == nil {
			out, err = call(r, in)
		}
		if err != nil {
			writeError(w, r, log, err)
			return
		}
		writeJSON(w, http.StatusOK, out)
	}
}

// readBody returns the body without the byte order mark and space around it.
func readBody(w http.ResponseWriter, r *http.Request) ([]byte, error) {
	tooLarge := &apiError{http.StatusRequestEntityTooLarge, "too_large", fmt.Sprintf("the body is larger than %d bytes", maxAPIBody)}
	if r.ContentLength > maxAPIBody {
		return nil, tooLarge
	}
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxAPIBody))
	if _, ok := errors.AsType[*http.MaxBytesError](err); ok {
		return nil, tooLarge
	} else if err != nil {
		return nil, badRequest("the body is incomplete")
	}
	return bytes.TrimSpace(bytes.TrimPrefix(body, []byte("\uFEFF"))), nil
}

// decodeJSON rejects unknown fields: a misspelt "username" would otherwise
// turn the account limits off. Its errors quote no value, which may be a password.
func decodeJSON(body []byte, into any) error {
	if !bytes.HasPrefix(body, []byte("{")) {
		return badRequest("the body must be a JSON object")
	}
	decoder := json.NewDecoder(bytes.NewReader(body))
	decoder.DisallowUnknownFields()
	err := decoder.Decode(into)
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		return badRequest(fmt.Sprintf("the body is not valid JSON: see byte %d", syntax.Offset))
	}
	if mistyped, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		return badRequest(fmt.Sprintf("%q must not be a JSON %s", innermost(mistyped.Field), mistyped.Value))
	}
	switch {
	case errors.Is(err, io.ErrUnexpectedEOF):
		return badRequest("the body is not valid JSON: it ends too early")
	case err != nil:
		return badRequest(strings.TrimPrefix(err.Error(), "json: "))
	case decoder.InputOffset() < int64(len(body)):
		return badRequest("the body goes on after the JSON object")
	}
	return nil
}

// writeError keeps the cause of a fault for the log.
func writeError(w http.ResponseWriter, r *http.Request, log *slog.Logger, err error) {
	told, ok := errors.AsType[*apiError](err)
	mistake, isMistake := errors.AsType[*sqlthrottle.FieldError](err)
	switch {
	case ok:
	case isMistake: // the API's fields have the library's names, in lower case
		told = &apiError{http.StatusBadRequest, "bad_request", fmt.Sprintf("%q: %s", strings.ToLower(mistake.Field), mistake.Problem)}
	case errors.Is(err, sqlthrottle.ErrNoHistory):
		told = &apiError{http.StatusNotImplemented, "no_history", `the history's tables are missing: run "sqlthrottle migrate up"`}
	default:
		if r.Context().Err() == nil {
			log.ErrorContext(r.Context(), "cannot answer a call", "path", r.URL.Path, "error", err)
		}
		told = &apiError{http.StatusServiceUnavailable, "unavailable", "the throttle's database failed; the service's log has the cause"}
	}
	writeJSON(w, told.Status, told)
}

func writeJSON(w http.ResponseWriter, status int, value any) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(value) // it fails only if the caller has gone
}
