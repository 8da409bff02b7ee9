package logqueue

import (
	"context"
	"log/slog"

	"golang.org/x/time/rate"

	"github.com/sqlthrottle/go/sqlthrottle"
)

// The policy bounds the attempts that are allowed, but an attacker can be turned
// away as often as he likes. These bound the lines about that, so that a flood
// fills no disk and stays below journald's default limit of 333 lines a second.
const (
	turnedAwayPerSecond = 100
	turnedAwayBurst     = 1000
)

// Events returns a handler for [sqlthrottle.Config.EventLogger]. It passes
// records on to next, which writes to the queue, and thins them out in a flood.
func (q *Queue) Events(next slog.Handler) slog.Handler {
	return eventHandler{Handler: next, queue: q, turnedAway: rate.NewLimiter(turnedAwayPerSecond, turnedAwayBurst)}
}

type eventHandler struct {
	slog.Handler
	queue      *Queue
	turnedAway *rate.Limiter
}

func (h eventHandler) Handle(ctx context.Context, record slog.Record) error {
	isFull := len(h.queue.lines) >= maxEventLines
	if isFull || isTurnedAway(record) && !h.turnedAway.Allow() {
		h.queue.dropped.Add(1)
		return nil
	}
	return h.Handler.Handle(ctx, record)
}

func (h eventHandler) WithAttrs(attrs []slog.Attr) slog.Handler {
	h.Handler = h.Handler.WithAttrs(attrs)
	return h
}

func (h eventHandler) WithGroup(name string) slog.Handler {
	h.Handler = h.Handler.WithGroup(name)
	return h
}

// isTurnedAway reports whether a record is of an attempt that was not allowed.
// An attempt that got an error has no verdict, and is just as cheap to repeat.
func isTurnedAway(record slog.Record) bool {
	isAttempt := false
	for attr := range record.Attrs {
		switch attr.Key {
		case "kind":
			isAttempt = attr.Value.String() == string(sqlthrottle.EventAttempt)
		case "verdict":
			return isAttempt && attr.Value.String() != string(sqlthrottle.Allow)
		}
	}
	return isAttempt
}
