package httpthrottle

import (
	"errors"
	"io"
	"net/http"
	"slices"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"

	"github.com/sqlthrottle/go/internal/scan"
)

// The name that is counted must be the name that the handler checks, and the
// handler may be written in any language. So package scan reads a request in
// every way that a common parser might, and it is rejected if the readings differ.
// Errors are shown to the client, and never quote what it sent.

// credentials are the name and the password in a request. Either may be empty.
type credentials struct {
	username, password string
	basic              bool          // they are in the Authorization header
	blankPassword      bool          // the password's field is there, and is empty
	sent               *scan.Request // the query and the body; empty under [BasicAuth]
}

// nameIsToken reports whether the credentials have the form in which API clients
// send a token as the Basic name: with no password, or with GitHub's placeholder.
func (c credentials) nameIsToken() bool {
	return c.basic && (c.password == "" || c.password == "x-oauth-basic")
}

// carriesLogin reports whether a handler could find a password in r.
func (c *Config) carriesLogin(r *http.Request) bool {
	return c.From != Fields && hasBasic(r) || c.carriesFields(r)
}

// carriesFields reports whether a handler could find a password in r's query or body.
func (c *Config) carriesFields(r *http.Request) bool {
	fetches := r.Method == http.MethodGet || r.Method == http.MethodHead || r.Method == http.MethodOptions
	switch {
	case c.From == BasicAuth:
		return false
	case !fetches || r.ContentLength != 0:
		return true
	case r.URL.RawQuery == "":
		return false
	}
	query, err := scan.ParseQuery(r.URL.RawQuery)
	if err != nil {
		return true
	}
	_, found, err := query.Value(c.PasswordField)
	return found || err != nil
}

// hasBasic is looser than [http.Request.BasicAuth], because other servers are.
func hasBasic(r *http.Request) bool {
	for _, value := range r.Header.Values("Authorization") {
		if strings.HasPrefix(strings.ToLower(strings.TrimSpace(value)), "basic") {
			return true
		}
	}
	return false
}

// readBody returns the whole body, or a [*http.MaxBytesError].
func readBody(w http.ResponseWriter, r *http.Request, limit int64) ([]byte, error) {
	if r.ContentLength > limit {
		return nil, &http.MaxBytesError{Limit: limit}
	}
	if r.Body == nil {
		return nil, nil
	}
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, limit))
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); err != nil && !tooLarge {
		return nil, errors.New("the body is incomplete")
	}
	return body, err
}

// read finds a login's credentials. Even with an error, it returns the request that is to be used from now on.
func (c *Config) read(w http.ResponseWriter, original *http.Request) (request, credentials, error) {
	r := request{Request: original}
	sent := new(scan.Request)
	if c.From != BasicAuth {
		var err error
		if r.body, err = readBody(w, original, c.MaxBody); err != nil {
			return r, credentials{}, err
		}
		if sent, err = scan.Parse(original, r.body); err != nil {
			return r, credentials{}, err
		}
		r.Request = c.withoutBlankName(original, sent)
	}
	found, err := c.credentials(r.Request, sent)
	return r, found, err
}

// withoutBlankName drops an empty name from r's query, as a form that is
// prefilled from its own address sends. Only overlooking it would not be safe:
// a handler that reads the query first might fall back on another account.
func (c *Config) withoutBlankName(r *http.Request, sent *scan.Request) *http.Request {
	query, dropped := sent.DropBlank(c.UsernameField, r.URL.RawQuery)
	if len(dropped) == 0 {
		return r
	}
	r = r.Clone(r.Context())
	r.URL.RawQuery = query
	r.RequestURI = r.URL.RequestURI()
	for _, field := range dropped {
		if r.Form.Has(field.Name) { // earlier middleware has parsed the query
			r.Form[field.Name] = slices.DeleteFunc(r.Form[field.Name], func(value string) bool { return value == "" })
		}
	}
	return r
}

var errTwoLogins = errors.New("the Authorization header and the fields hold different credentials; " +
	"if the header holds an OAuth client's or a site-wide password, the server must set Config.From to Fields")

// credentials takes the name and the password from the fields and from r's Authorization header.
func (c *Config) credentials(r *http.Request, sent *scan.Request) (credentials, error) {
	username, hasUsername, err := sent.Text(c.UsernameField)
	if err != nil {
		return credentials{}, err
	}
	// A password stays in the character set that it came in: it need only be told from others.
	password, hasPassword, err := sent.Value(c.PasswordField)
	if err != nil {
		return credentials{}, err
	}
	if c.From == Fields || !hasBasic(r) {
		return credentials{username: username, password: password, blankPassword: hasPassword && password == "", sent: sent}, nil
	}

	basicName, basicPassword, ok := r.BasicAuth()
	if !ok || len(r.Header.Values("Authorization")) > 1 {
		return credentials{}, errors.New("the Authorization header is malformed or repeated")
	}
	basicName = decodeBasicName(basicName)
	if hasUsername && username != basicName || hasPassword && password != basicPassword {
		return credentials{}, errTwoLogins
	}
	return credentials{username: basicName, password: basicPassword, basic: true, sent: sent}, nil
}

// decodeBasicName reads a name as servers do: Basic auth declares no character
// set, and what is not UTF-8 is by tradition ISO 8859-1.
func decodeBasicName(name string) string {
	if utf8.ValidString(name) {
		return name
	}
	decoded, _ := charmap.ISO8859_1.NewDecoder().String(name) // every byte is a character
	return decoded
}

// mayHidePassword reports whether a handler might find a password where the middleware found none.
func (c *Config) mayHidePassword(sent *scan.Request) bool {
	key := scan.Key(c.PasswordField)
	lastWord := key[strings.LastIndexByte(key, '.')+1:]
	return sent.Unread || slices.ContainsFunc(sent.Fields, func(f scan.Field) bool {
		// JSON is searched at every depth, because Rails takes {"password": ...} for user[password].
		elsewhere := f.Source == scan.JSON && strings.HasSuffix("."+scan.Key(f.Name), "."+lastWord)
		return f.Value != "" && (f.MayBe(c.PasswordField) || elsewhere)
	})
}
