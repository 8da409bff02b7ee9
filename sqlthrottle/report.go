package sqlthrottle

import (
	"cmp"
	"context"
	"encoding/hex"
	"log/slog"
	"runtime/debug"
	"strings"
	"time"

	"github.com/sqlthrottle/go/internal/ledger"
	"github.com/sqlthrottle/go/internal/store"
)

// event returns the part of an attempt's event that the request knows.
func (r *request) event(at int64, took time.Duration) Event {
	e := Event{
		Kind:   EventAttempt,
		Time:   timeOf(at),
		Addr:   r.Addr,
		Action: r.door.action,
		By:     r.by,
		Took:   took,
	}
	if !r.SecretName {
		e.Username = r.Username
		e.Account = r.Account.AppKey()
	}
	return e
}

// reportError tells of an attempt that got no verdict.
func (t *Throttle) reportError(ctx context.Context, r *request, took time.Duration, err error) {
	e := r.event(t.gate.Now(), took)
	e.Err = err
	if t.cfg.OnDecision != nil {
		t.cfg.OnDecision(e)
	}
	t.tellApp(ctx, &e, &r.Client)
}

// reportDecision tells of an attempt's verdict, which is also its end unless it is allowed.
func (t *Throttle) reportDecision(ctx context.Context, a *Attempt) {
	r := a.request
	if t.cfg.OnDecision != nil {
		e := r.event(a.began, a.took)
		e.Decision = a.Decision()
		t.cfg.OnDecision(e)
	}
	if t.cfg.Logger.Enabled(ctx, slog.LevelDebug) {
		d := a.decision
		who := r.Labels()
		t.cfg.Logger.DebugContext(ctx, "sqlthrottle: decision", "verdict", d.Verdict, "rule", d.Rule, "retry_after", d.RetryAfter,
			"username", who.Username, "address", who.Address, "reported", d.Reported, "reported_rule", d.ReportedRule,
			"trusted", d.Trusted, "repeat", d.Repeat, "degraded", d.Degraded)
	}

	if a.Allowed() {
		t.watch.unsettled.add(a)
		return
	}
	e := t.eventOf(a)
	t.report(ctx, &e, r)
}

// eventOf returns an attempt's event, with no outcome. It reads nothing that settling changes.
func (t *Throttle) eventOf(a *Attempt) Event {
	e := a.request.event(a.began, a.took)
	e.Decision = a.decision
	if t.cfg.OnEvent != nil {
		e.Decision = a.Decision() // only the app reads the counts
	}
	return e
}

// reportEnding tells of an attempt that has just been settled.
func (t *Throttle) reportEnding(ctx context.Context, a *Attempt) {
	// An attempt that was given up on has had its event. But a right password must not go unseen.
	wasGivenUp := t.watch.unsettled.remove(a)
	if wasGivenUp && endings[a.outcome] != ledger.Succeed {
		return
	}
	e := t.eventOf(a)
	e.Outcome = a.outcome
	if a.assessment != nil && e.hasRightPassword() {
		e.Risks = a.assessment.Risks
	}
	a.request.nameNewDevice(&e)
	t.report(ctx, &e, a.request)
}

// nameNewDevice puts the id of a token that has just been earned in an event. A
// headless client is unlikely to keep its token, so is not named until it shows one.
func (r *request) nameNewDevice(e *Event) {
	if r.newDeviceID != "" && !r.door.headless {
		e.Device = hex.EncodeToString([]byte(r.newDeviceID))
	}
}

func (e *Event) hasRightPassword() bool {
	return e.Outcome == OutcomeSuccess || e.Outcome == OutcomeUnproven
}

// report gives the end of an attempt to all who listen.
func (t *Throttle) report(ctx context.Context, e *Event, r *request) {
	t.watch.noteAttempt(e, r)
	t.tellApp(ctx, e, &r.Client)
}

// tellApp gives an event to the app's logger and its hook.
func (t *Throttle) tellApp(ctx context.Context, e *Event, client *ledger.Client) {
	if logger := t.cfg.EventLogger; logger != nil && logger.Enabled(ctx, slog.LevelInfo) {
		logger.LogAttrs(ctx, slog.LevelInfo, "sqlthrottle: event", logLine(e, client)...)
	}
	if t.cfg.OnEvent == nil {
		return
	}
	defer t.survivePanic(ctx, "OnEvent")
	t.cfg.OnEvent(ctx, *e)
}

// survivePanic, when deferred, keeps a hook that only watches from failing a login or ending the process.
func (t *Throttle) survivePanic(ctx context.Context, hook string) {
	if cause := recover(); cause != nil {
		t.cfg.Logger.ErrorContext(ctx, "sqlthrottle: Config."+hook+" panicked", "panic", cause, "stack", string(debug.Stack()))
	}
}

// logLine returns the attributes of an event's line. Tools match on their order,
// so a new one may only be added at the end. Text that anybody can choose comes
// last, where it cannot pass for an earlier field.
func logLine(e *Event, client *ledger.Client) []slog.Attr {
	verdict := string(e.Verdict)
	if e.Err != nil {
		verdict = "error"
	}
	var who store.Who
	namedClient{client}.Label(&who)
	if e.Addr.IsValid() && !client.Keyring.IsPrivate() {
		who.Address = e.Addr.String() // a firewall needs the address itself, and not its prefix
	}
	line := []slog.Attr{
		slog.String("kind", string(e.Kind)),
		slog.String("verdict", verdict),
		slog.String("outcome", string(e.Outcome)),
		slog.String("address", who.Address),
		slog.String("rule", cmp.Or(e.Rule, e.ReportedRule)),
		slog.String("trust", string(e.Trust)),
		slog.String("device", e.Device),
		slog.String("risk", joinRisks(e.Risks)),
		slog.String("action", cmp.Or(e.Action, string(e.By))),
		slog.String("reported", string(e.Reported)),
		slog.String("username", who.Username),
		slog.String("account", who.Account),
	}
	if e.Kind == EventAttempt || e.Kind == EventConfirm {
		return line
	}
	return append(line,
		slog.String("operator", store.Readable(e.Operator)),
		slog.String("reason", store.Readable(e.Reason)),
		slog.String("detail", store.Readable(e.Detail)),
	)
}

func joinRisks(risks []Risk) string {
	names := make([]string, len(risks))
	for i, risk := range risks {
		names[i] = string(risk)
	}
	return strings.Join(names, ",")
}

// An unnamedClient gives a history entry its address alone. A name that has not
// signed in may be a password in the wrong field, so the history does not hold it.
type unnamedClient struct{ *ledger.Client }

func (c unnamedClient) Label(who *store.Who) { who.Address = c.Labels().Address }

// A namedClient gives an entry or a log line its address and its names.
type namedClient struct{ *ledger.Client }

func (c namedClient) Label(who *store.Who) {
	unnamedClient(c).Label(who)
	switch {
	case c.SecretName:
	case c.Keyring.IsPrivate():
		keys := c.HistoryKeys()
		who.Username = ledger.DigestLabel(keys.NameKey)
		who.Account = ledger.DigestLabel(keys.AccountKey)
	default:
		who.Username = store.Readable(c.Username)
		who.Account = store.Readable(c.Account.AppKey())
	}
}
