package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/sqlthrottle/go/sqlthrottle"
)

// A mail is what a real app would send.
type mail struct {
	To, Subject, Text string
	Link              string
	Time              time.Time
}

// An outbox stands in for a mail server. A link or a code is as good as a password,
// so it goes to a file that only this user can read, and never to the log.
type outbox struct {
	path string

	mu     sync.Mutex
	latest []mail // newest first, for the mailbox's page
}

func (o *outbox) add(m mail) error {
	const mostShown = 30
	o.mu.Lock()
	defer o.mu.Unlock()
	o.latest = slices.Insert(o.latest[:min(len(o.latest), mostShown-1)], 0, m)

	file, err := os.OpenFile(o.path, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	_, err = fmt.Fprintf(file, "To: %s\nSubject: %s\n\n%s\n%s\n\n", m.To, m.Subject, m.Text, m.Link)
	return errors.Join(err, file.Close())
}

func (o *outbox) list() []mail {
	o.mu.Lock()
	defer o.mu.Unlock()
	return slices.Clone(o.latest)
}

func (a *app) sendMail(username string, m mail) {
	m.To = username + "@example.com"
	if m.Time.IsZero() {
		m.Time = a.now()
	}
	if err := a.outbox.add(m); err != nil {
		slog.Error("write to the outbox", "error", err)
	}
}

var subjects = map[sqlthrottle.NoticeKind]string{
	sqlthrottle.NoticeNewDevice:     "A sign-in from a new device",
	sqlthrottle.NoticeRiskySignIn:   "Was this you?",
	sqlthrottle.NoticeAccountAttack: "Your account is under attack",
	sqlthrottle.NoticeSiteAttack:    "The site is under attack",
	sqlthrottle.NoticeSiteCalm:      "The attack is over",
}

// mailNotice is the throttle's OnNotice.
func (a *app) mailNotice(_ context.Context, notice sqlthrottle.Notice) {
	m := mail{Subject: subjects[notice.Kind], Text: notice.String(), Time: notice.Time}
	if notice.Kind == sqlthrottle.NoticeSiteAttack || notice.Kind == sqlthrottle.NoticeSiteCalm {
		a.sendMail("on-call", m)
		return
	}
	// The name is whatever somebody typed, so there may be no such account.
	username := sqlthrottle.NormalizeUsername(notice.Username)
	if _, known := a.hashes[username]; known {
		a.sendMail(username, m)
	}
}

// mailbox shows everybody's mail, and so is backstage.
func (a *app) mailbox(w http.ResponseWriter, r *http.Request) {
	// Notices go out within seconds. Flush saves the visitor a reload.
	if err := a.throttle.Flush(r.Context()); err != nil {
		slog.Warn("send the notices", "error", err)
	}
	render(w, http.StatusOK, "mailbox", view{Mails: a.outbox.list(), Outbox: a.outbox.path})
}
