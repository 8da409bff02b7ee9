package webhook

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"time"
)

const (
	requestTimeout = 15 * time.Second
	// maxAnswer is how much of an answer is read, so that its connection can be used again.
	maxAnswer = 64 << 10
)

// CheckURL reports whether webhooks can be sent to a URL. Its error does not quote the URL.
func CheckURL(text string) error {
	if Redact(text) == unreadableURL {
		return errors.New("give a URL such as https://example.com/hooks/logins")
	}
	return nil
}

const unreadableURL = "(not a URL)"

// Redact returns a URL's scheme and host. Its user, password, path and query may each be a secret.
func Redact(text string) string {
	u, err := url.Parse(text)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "" {
		return unreadableURL
	}
	return u.Scheme + "://" + u.Host
}

// A rejection is an answer other than 2xx.
type rejection struct {
	status     int
	retryAfter time.Duration // zero or less if the receiver named no time
}

func (r *rejection) Error() string {
	if r.status/100 == 3 {
		return fmt.Sprintf("the receiver answered %d, and redirects are not followed", r.status)
	}
	return fmt.Sprintf("the receiver answered %d", r.status)
}

// post makes one try at delivering a message.
func (s *Sender) post(m message) error {
	select {
	case s.requests <- struct{}{}:
		defer func() { <-s.requests }()
	case <-s.lifetime.Done():
		return errors.New("the sender has stopped")
	}
	ctx, cancel := context.WithTimeout(s.lifetime, requestTimeout)
	defer cancel()

	req, err := http.NewRequestWithContext(ctx, http.MethodPost, s.config.URL, bytes.NewReader(m.body))
	if err != nil {
		return withoutURL(err)
	}
	timestamp := strconv.FormatInt(s.now().Unix(), 10)
	req.Header.Set("Content-Type", "application/json")
	req.Header.Set("User-Agent", "sqlthrottle")
	req.Header.Set("Webhook-Id", m.id)
	req.Header.Set("Webhook-Timestamp", timestamp)
	req.Header.Set("Webhook-Signature", s.config.Keys.sign(m.id, timestamp, m.body))
	if user := req.URL.User; user != nil {
		password, _ := user.Password()
		req.SetBasicAuth(user.Username(), password)
	}

	// A transport, unlike a client, follows no redirect and puts no URL in its errors.
	res, err := s.transport.RoundTrip(req)
	if err != nil {
		return err
	}
	defer res.Body.Close()
	_, _ = io.CopyN(io.Discard, res.Body, maxAnswer) // only the status matters
	if res.StatusCode/100 == 2 {
		return nil
	}
	return &rejection{status: res.StatusCode, retryAfter: s.retryAfter(res.Header.Get("Retry-After"))}
}

// retryAfter reads that header, which has either seconds or a date.
func (s *Sender) retryAfter(header string) time.Duration {
	if date, err := http.ParseTime(header); err == nil {
		return date.Sub(s.now())
	}
	seconds, _ := strconv.ParseInt(header, 10, 32) // a mistake gives zero
	return time.Duration(seconds) * time.Second
}

func withoutURL(err error) error {
	if quoting, ok := errors.AsType[*url.Error](err); ok {
		return quoting.Err
	}
	return err
}
