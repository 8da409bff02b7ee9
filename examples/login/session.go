package main

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"net/http"
	"strings"
	"time"
)

// Sessions are not the throttle's business. These are the least that works
// across replicas; use your framework's.

const sessionCookie = "demo_session"

func (a *app) startSession(w http.ResponseWriter, r *http.Request, username string) {
	a.setCookie(w, sessionCookie, a.sign("session", username, time.Hour))
	http.Redirect(w, r, "/", http.StatusSeeOther)
}

func (a *app) setCookie(w http.ResponseWriter, name, value string) {
	http.SetCookie(w, &http.Cookie{
		Name: name, Value: value, Path: "/",
		HttpOnly: true, Secure: strings.HasPrefix(a.baseURL, "https:"), SameSite: http.SameSiteLaxMode,
	})
}

func deleteCookie(w http.ResponseWriter, name string) {
	http.SetCookie(w, &http.Cookie{Name: name, Path: "/", MaxAge: -1})
}

func (a *app) sessionUser(r *http.Request) (string, bool) {
	cookie, err := r.Cookie(sessionCookie)
	if err != nil {
		return "", false
	}
	session, ok := a.verify("session", cookie.Value)
	return session.Username, ok
}

// logout leaves the device cookie, which is what lets the owner back in during an attack.
func (a *app) logout(w http.ResponseWriter, r *http.Request) {
	deleteCookie(w, sessionCookie)
	http.Redirect(w, r, "/login", http.StatusSeeOther)
}

// ticket is the signed content of a cookie or a sign-in link.
type ticket struct {
	ID, Username string
	Expires      int64
}

func (a *app) sign(purpose, username string, lifetime time.Duration) string {
	content, _ := json.Marshal(ticket{rand.Text(), username, a.now().Add(lifetime).Unix()}) // it cannot fail
	body := base64.RawURLEncoding.EncodeToString(content)
	return body + "." + a.signature(purpose, body)
}

func (a *app) verify(purpose, token string) (t ticket, ok bool) {
	body, signature, _ := strings.Cut(token, ".")
	if !hmac.Equal([]byte(signature), []byte(a.signature(purpose, body))) {
		return ticket{}, false
	}
	content, err := base64.RawURLEncoding.DecodeString(body)
	ok = err == nil && json.Unmarshal(content, &t) == nil && a.now().Unix() < t.Expires
	return t, ok
}

func (a *app) signature(purpose, body string) string {
	mac := hmac.New(sha256.New, a.secret)
	mac.Write([]byte("demo " + purpose + " " + body))
	return base64.RawURLEncoding.EncodeToString(mac.Sum(nil))
}
