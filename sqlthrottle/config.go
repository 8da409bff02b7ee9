package sqlthrottle

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"regexp"
	"time"

	"github.com/sqlthrottle/go/internal/dialect"
)

// MinSecretLen is the fewest bytes in a secret or a privacy key.
const MinSecretLen = 32

const (
	defaultWait     = 5 * time.Second
	defaultTimeout  = 2 * time.Second
	defaultMaxQueue = 4096
)

// Config sets up a [Throttle]. The zero Config enforces [Classic].
type Config struct {
	// Limits gives the rules when Policy has none.
	Limits Limits
	// Policy is everything that [Throttle.SetPolicy] can change later.
	Policy Policy

	// Secret signs tokens and keys the digests of passwords. Device tokens,
	// proof of work, handles and rules on secret values need it. Give every
	// replica the same random bytes, and keep them out of the database.
	Secret []byte
	// OldSecrets are still accepted on tokens, so that Secret can rotate.
	OldSecrets [][]byte
	// PrivacyKey, when set, has names and addresses stored and logged only as
	// digests under this key. Changing it restarts the counts and forgets
	// which devices were revoked.
	PrivacyKey []byte

	// Realm keeps apps or tenants that share tables from counting against each
	// other: up to 64 letters, digits and . _ : @ / -.
	Realm string
	// TablePrefix must be the one that the migrations ran with.
	TablePrefix string
	// Normalize maps the spellings of a username to the form that is counted.
	// The default is [NormalizeUsername].
	Normalize func(string) string
	// Now replaces the database's clock, for tests and replays.
	Now func() time.Time

	// Wait is how long an attempt waits when only unsettled attempts hold it
	// back. The default is 5 seconds; a negative Wait refuses it at once.
	Wait time.Duration
	// Timeout bounds each database call. The default is 2 seconds.
	Timeout time.Duration
	// MaxQueue is how many attempts may wait at once; more are refused by the
	// rule "busy". One block can fill only half of the places, and trusted
	// devices have as many again. The default is 4096.
	MaxQueue int

	// Logger gets outages at Warn, blocks at Info and decisions at Debug. The
	// default is [slog.Default].
	Logger *slog.Logger
	// OnDecision is called for every attempt, on its goroutine.
	OnDecision func(Event)
	// OnBlock is called when a rule starts to refuse a key: on one replica (for
	// a password or a secret, on each), and at most once in the rule's window
	// or quiet time. It runs on an attempt's goroutine, so hand slow work such
	// as mail to another.
	OnBlock func(Standing)
	// OnEvent is called once for every attempt, when its end is known, and for
	// every act of an operator. It runs on the caller's goroutine, with the
	// caller's context, so it must be quick. An attempt that nobody settles is
	// reported on the goroutine that writes the history.
	OnEvent func(context.Context, Event)
	// OnNotice is called with news for a person, on one replica, within seconds.
	// It runs on a goroutine of the throttle's, one notice at a time, and so
	// may send mail. The context ends after 30 seconds. It must not call Flush or Close.
	OnNotice func(context.Context, Notice)
	// EventLogger, when set, gets a line at Info for every event. The line's
	// form is stable, for tools such as fail2ban.
	EventLogger *slog.Logger
	// History is how long to keep sign-ins, failures, refusals and operators'
	// acts, by account and address. With zero, only totals that name nobody are kept.
	History time.Duration

	// Operator opens the tables for a tool that inspects and undoes. It needs no
	// Secret and begins no attempts. Given no rules, it uses the policy that
	// the app last started with or set.
	Operator bool
}

// A FieldError names the field of a [Config] or [Policy] that is wrong.
type FieldError struct {
	Field   string // such as "Rules[2].Window"
	Problem string
}

func (e *FieldError) Error() string { return "sqlthrottle: " + e.Field + ": " + e.Problem }

func fieldError(field, format string, args ...any) error {
	return &FieldError{Field: field, Problem: fmt.Sprintf(format, args...)}
}

var realmPattern = regexp.MustCompile(`^[A-Za-z0-9._:@/-]{0,64}$`)

// resolve returns a copy with the defaults filled in. Policy is left to newPlan.
func (c Config) resolve() (Config, error) {
	if err := c.checkSecrets(); err != nil {
		return c, err
	}
	if err := dialect.CheckPrefix(c.TablePrefix); err != nil {
		return c, fieldError("TablePrefix", "%v", err)
	}
	switch {
	case !realmPattern.MatchString(c.Realm):
		return c, fieldError("Realm", "%.80q must be up to 64 letters, digits and . _ : @ / -", c.Realm)
	case len(c.Policy.Rules) > 0 && c.Limits != (Limits{}):
		return c, fieldError("Limits", "has no effect beside Policy.Rules: put Limits.Rules() among them instead")
	case c.Timeout < 0:
		return c, fieldError("Timeout", "must not be negative")
	case c.History != 0 && (c.History < time.Minute || c.History > maxDuration):
		return c, fieldError("History", "must be zero, or from 1m to 10 years, not %v", c.History)
	case c.MaxQueue < 0:
		return c, fieldError("MaxQueue", "must not be negative")
	}
	if err := checkDuration("Limits.Window", cmp.Or(c.Limits.Window, defaultWindow)); err != nil {
		return c, err
	}

	c.Wait = max(cmp.Or(c.Wait, defaultWait), 0)
	c.Timeout = cmp.Or(c.Timeout, defaultTimeout)
	c.MaxQueue = cmp.Or(c.MaxQueue, defaultMaxQueue)
	c.Logger = cmp.Or(c.Logger, slog.Default())
	if c.Normalize == nil {
		c.Normalize = NormalizeUsername
	}
	return c, nil
}

func (c Config) checkSecrets() error {
	tooShort := func(field string, secret []byte) error {
		return fieldError(field, "has %d bytes and needs at least %d: make one with `openssl rand -hex 32`", len(secret), MinSecretLen)
	}
	if len(c.Secret) > 0 && len(c.Secret) < MinSecretLen {
		return tooShort("Secret", c.Secret)
	}
	if len(c.PrivacyKey) > 0 && len(c.PrivacyKey) < MinSecretLen {
		return tooShort("PrivacyKey", c.PrivacyKey)
	}
	for i, secret := range c.OldSecrets {
		if len(secret) < MinSecretLen {
			return tooShort(fmt.Sprintf("OldSecrets[%d]", i), secret)
		}
	}
	if len(c.OldSecrets) > 0 && len(c.Secret) == 0 {
		return fieldError("Secret", "must be set when OldSecrets is")
	}
	return nil
}
