package httpthrottle

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"unicode"
)

// The name that is counted must be the name that the handler checks, and the
// handler may be written in any language. So a request is read in every way
// that a common parser might read it, and is rejected if the readings differ.
// Errors are shown to the client, and never quote what it sent.

// field collects the readings of one credential.
type field struct {
	name      string // as configured
	key       string // looseKey(name)
	value     string
	found     bool
	ambiguous bool
}

func (f *field) add(value string) {
	f.ambiguous = f.ambiguous || f.found && value != f.value
	f.value, f.found = value, true
}

// reading is what a request says about both credentials.
type reading struct{ username, password field }

func (c *Config) newReading() *reading {
	return &reading{
		username: field{name: c.UsernameField, key: looseKey(c.UsernameField)},
		password: field{name: c.PasswordField, key: looseKey(c.PasswordField)},
	}
}

// field returns the credential that some parser would store under key, or nil.
func (rd *reading) field(key string) *field {
	loose := looseKey(key)
	list := loose // name[0] makes a list, which loose typing turns back into its item
	if i := strings.LastIndexByte(key, '['); i > 0 && strings.Trim(key[i:], "[]0123456789") == "" {
		list = looseKey(key[:i])
	}
	for _, f := range []*field{&rd.username, &rd.password} {
		if f.key == loose || f.key == list {
			return f
		}
	}
	return nil
}

// looseKey erases the differences between field names that parsers ignore:
// letter case (Go's JSON, ASP.NET), whatever follows a NUL, and dots, spaces
// and brackets (PHP, Rack).
func looseKey(key string) string {
	key, _, _ = strings.Cut(key, "\x00")
	words := strings.FieldsFunc(key, func(r rune) bool { return strings.ContainsRune("[]._", r) || unicode.IsSpace(r) })
	return strings.ToLower(strings.ToUpper(strings.Join(words, "."))) // through upper case, so that ſ is s
}

// carriesLogin reports whether a handler could find a password in r.
func (c *Config) carriesLogin(r *http.Request) bool {
	if c.From != Fields && hasBasic(r) {
		return true
	}
	if c.From == BasicAuth {
		return false
	}
	fetches := r.Method == http.MethodGet || r.Method == http.MethodHead || r.Method == http.MethodOptions
	if !fetches || r.ContentLength != 0 {
		return true
	}
	query := c.newReading()
	return query.readForm(r.URL.RawQuery) != nil || query.password.found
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

// withoutBlankName drops an empty name from r's query, as a form that is
// prefilled from its own address sends. Only overlooking it would not be safe:
// a handler that reads the query first might fall back on another account.
func (c *Config) withoutBlankName(r *http.Request) *http.Request {
	rd := c.newReading()
	var keys []string
	pairs := slices.DeleteFunc(strings.Split(r.URL.RawQuery, "&"), func(pair string) bool {
		key, err := url.QueryUnescape(strings.TrimSuffix(pair, "="))
		blank := err == nil && !strings.ContainsAny(key, "=;") && rd.field(key) == &rd.username
		if blank {
			keys = append(keys, key)
		}
		return blank
	})
	if len(keys) == 0 {
		return r
	}
	r = r.Clone(r.Context())
	r.URL.RawQuery = strings.Join(pairs, "&")
	r.RequestURI = r.URL.RequestURI()
	for _, key := range keys {
		if r.Form.Has(key) { // earlier middleware has parsed the query
			r.Form[key] = slices.DeleteFunc(r.Form[key], func(value string) bool { return value == "" })
		}
	}
	return r
}

// credentials returns r's name and password. Either may be empty.
func (c *Config) credentials(r *http.Request, body []byte) (username, password string, err error) {
	rd := c.newReading()
	if c.From != Fields && hasBasic(r) {
		username, password, ok := r.BasicAuth()
		if !ok || len(r.Header.Values("Authorization")) > 1 {
			return "", "", errors.New("the Authorization header is malformed or repeated")
		}
		rd.username.add(username)
		rd.password.add(password)
	}
	if c.From != BasicAuth {
		if err := rd.readForm(r.URL.RawQuery); err != nil {
			return "", "", err
		}
		if err := rd.readBody(r.Header, body); err != nil {
			return "", "", err
		}
		// Earlier middleware, such as a CSRF check, may have used the body up.
		rd.readValues(r.PostForm)
		if r.MultipartForm != nil {
			rd.readValues(r.MultipartForm.Value)
		}
	}
	for _, f := range []field{rd.username, rd.password} {
		if f.ambiguous {
			return "", "", fmt.Errorf("%q is ambiguous: it is given more than once, with different values", f.name)
		}
	}
	return rd.username.value, rd.password.value, nil
}

func (rd *reading) readValues(values url.Values) {
	for key, list := range values {
		if f := rd.field(key); f != nil {
			for _, value := range list {
				f.add(value)
			}
		}
	}
}
