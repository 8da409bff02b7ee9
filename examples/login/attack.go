package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"github.com/sqlthrottle/go/sqlthrottle"
)

// The simulated attack is a script of made-up logins. They go straight to a second
// throttle on the app's database, whose clock runs through the last few hours. Nothing
// is sent over any network, and every address is from a range that is kept for documentation.

// A madeUpLogin is one line of the script.
type madeUpLogin struct {
	ago      time.Duration
	username string
	addr     string
	isRight  bool // the password is right
	pays     bool // the client solves puzzles
}

// script returns the logins, oldest first.
func script() []madeUpLogin {
	logins := slices.Concat(customers(), forgetfulCarol(), stuffing(), botnet())
	slices.SortStableFunc(logins, func(a, b madeUpLogin) int { return cmp.Compare(b.ago, a.ago) })
	return logins
}

// customers sign in for four hours, from which the throttle learns what is usual. A few make a typo first.
func customers() []madeUpLogin {
	var logins []madeUpLogin
	for i := range 120 {
		login := madeUpLogin{
			ago:      time.Minute + time.Duration(i)*2*time.Minute,
			username: fmt.Sprint("simulated-customer-", i%30),
			addr:     fmt.Sprint("192.0.2.", 10+i%30),
			pays:     true,
		}
		if i%11 == 0 {
			logins = append(logins, login)
		}
		login.isRight = true
		logins = append(logins, login)
	}
	return logins
}

// forgetfulCarol tries one wrong password after another, each as soon as her back-off
// lets her. When she remembers the right one, her wait has grown to half an hour.
func forgetfulCarol() []madeUpLogin {
	login := madeUpLogin{ago: 38 * time.Minute, username: "simulated-carol", addr: "192.0.2.200", pays: true}
	var logins []madeUpLogin
	for failures := range 12 {
		login.ago -= time.Second<<failures/2 + time.Second
		logins = append(logins, login)
	}
	login.ago = time.Minute
	login.isRight = true
	return append(logins, login)
}

// stuffing tries a list of leaked names and passwords from four addresses. One of the pairs is bob's.
func stuffing() []madeUpLogin {
	var logins []madeUpLogin
	for i := range 200 {
		logins = append(logins, madeUpLogin{
			ago:      21*time.Minute - time.Duration(i)*6*time.Second,
			username: fmt.Sprint("simulated-leak-", i),
			addr:     fmt.Sprint("203.0.113.", 1+i%4),
		})
	}
	logins[30].username = "bob"
	logins[30].isRight = true
	return logins
}

// botnet guesses at alice's password, from a new network each time. Few of its machines solve puzzles.
func botnet() []madeUpLogin {
	var logins []madeUpLogin
	for i := range 150 {
		logins = append(logins, madeUpLogin{
			ago:      8*time.Minute - time.Duration(i)*3*time.Second,
			username: "alice",
			addr:     fmt.Sprintf("2001:db8:%x::1", 1+i),
			pays:     i%25 == 0,
		})
	}
	return logins
}

// A tally says how the script's logins fared.
type tally struct{ Logins, Stopped, AskedForCode int }

// playAttack is the button's handler.
func (a *app) playAttack(w http.ResponseWriter, r *http.Request) {
	if !a.playing.TryLock() {
		render(w, http.StatusConflict, "attack", view{Problem: "The attack is being played already. It takes a few seconds."})
		return
	}
	defer a.playing.Unlock()
	// A story that is cut short would mislead, so it goes on even if the visitor leaves.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(r.Context()), 2*time.Minute)
	defer cancel()
	_ = http.NewResponseController(w).SetWriteDeadline(time.Time{}) // a writer without deadlines needs none lifted
	sum, err := a.simulate(ctx)
	if err != nil {
		fail(w, "attack", err)
		return
	}
	render(w, http.StatusOK, "played", view{Tally: sum})
}

// A simulation is one playing of the script.
type simulation struct {
	app    *app
	past   *sqlthrottle.Throttle
	now    func() time.Time
	tokens map[string]string // by name and address, as each browser would keep its own
	tally  tally
}

func (a *app) simulate(ctx context.Context) (tally, error) {
	logins := script()
	end := a.now()
	var ago atomic.Int64
	ago.Store(int64(logins[0].ago))

	cfg := a.config
	cfg.Now = func() time.Time { return end.Add(-time.Duration(ago.Load())) }
	cfg.Logger = slog.New(slog.DiscardHandler)
	past, err := sqlthrottle.New(ctx, a.db, cfg)
	if err != nil {
		return tally{}, err
	}
	s := &simulation{app: a, past: past, now: cfg.Now, tokens: map[string]string{}}

	flushed := logins[0].ago
	for _, login := range logins {
		ago.Store(int64(login.ago))
		err = s.play(ctx, login)
		// A throttle writes its history in the background, which this clock outruns.
		if err == nil && flushed-login.ago >= 2*time.Minute {
			flushed = login.ago
			err = past.Flush(ctx)
		}
		if err != nil {
			break
		}
	}
	return s.tally, errors.Join(err, past.Close(), a.throttle.Flush(ctx))
}

// play does with a made-up login what the app does with a real one. Nobody in the script knows a code.
func (s *simulation) play(ctx context.Context, m madeUpLogin) error {
	browser := m.username + " " + m.addr
	login := sqlthrottle.Login{Username: m.username, Addr: netip.MustParseAddr(m.addr), DeviceToken: s.tokens[browser], ChallengePassed: m.pays}
	attempt, err := s.past.Begin(ctx, login)
	if err != nil {
		return err
	}
	s.tally.Logins++
	if !attempt.Allowed() {
		s.tally.Stopped++
		return nil
	}
	if !m.isRight {
		return attempt.Fail(ctx)
	}

	risks, err := attempt.Risks(ctx)
	if err != nil {
		return err
	}
	if len(risks) > 0 && s.past.Policy().Risk != nil {
		s.tally.AskedForCode++
		text := "The code for the simulated sign-in from " + m.addr + " would stand here. Whoever had the password never sees it."
		s.app.sendMail(m.username, mail{Subject: "Your sign-in code (simulated)", Text: text, Time: s.now()})
		_, err = attempt.Unproven(ctx)
		return err
	}
	err = attempt.Succeed(ctx)
	s.tokens[browser] = attempt.DeviceToken()
	return err
}
