package otelthrottle

import (
	"context"
	"errors"
	"maps"
	"net/netip"
	"os/exec"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/trace"
	"go.opentelemetry.io/otel/trace/noop"

	"github.com/sqlthrottle/go/sqlthrottle"
)

// These tests use only the API, so that the SDK stays out of this module.
// examples/recipes sends a real login's spans through the SDK.

// A span notes what is done to it.
type span struct {
	noop.Span
	name       string
	parent     trace.Span
	start, end time.Time
	attributes map[string]string
	status     codes.Code
}

func (*span) IsRecording() bool                     { return true }
func (s *span) StartTime() time.Time                { return s.start }
func (s *span) SetStatus(code codes.Code, _ string) { s.status = code }

func (s *span) End(options ...trace.SpanEndOption) {
	config := trace.NewSpanEndConfig(options...)
	s.end = config.Timestamp()
}

func (s *span) SetAttributes(list ...attribute.KeyValue) {
	for _, a := range list {
		s.attributes[string(a.Key)] = a.Value.String()
	}
}

type provider struct {
	noop.TracerProvider
	tracer
}

func (p *provider) Tracer(string, ...trace.TracerOption) trace.Tracer { return &p.tracer }

type tracer struct {
	noop.Tracer
	last *span
}

func (t *tracer) Start(ctx context.Context, name string, options ...trace.SpanStartOption) (context.Context, trace.Span) {
	config := trace.NewSpanStartConfig(options...)
	t.last = &span{name: name, parent: trace.SpanFromContext(ctx), start: config.Timestamp(), attributes: map[string]string{}}
	return trace.ContextWithSpan(ctx, t.last), t.last
}

func record(ctx context.Context, cfg Config, event sqlthrottle.Event) *span {
	p := new(provider)
	cfg.TracerProvider = p
	OnEvent(cfg)(ctx, event)
	return p.last
}

func TestASpanNamesNobodyUnlessAsked(t *testing.T) {
	event := sqlthrottle.Event{
		Kind: sqlthrottle.EventAttempt, Username: "alice", Account: "17", Addr: netip.MustParseAddr("192.0.2.1"),
		Decision: sqlthrottle.Decision{Verdict: sqlthrottle.Allow, Device: "d1", Solved: true},
		Outcome:  sqlthrottle.OutcomeUnproven, Risks: []sqlthrottle.Risk{sqlthrottle.RiskAccount},
		Operator: "carol", Reason: "ticket 7", Detail: "198.51.100.0/24",
	}
	want := map[string]string{
		"sqlthrottle.verdict": "allow", "sqlthrottle.outcome": "unproven", "sqlthrottle.solved": "true",
		"sqlthrottle.risks": `["guessed-account"]`,
	}
	if got := record(t.Context(), Config{}, event); got.name != "sqlthrottle.attempt" || !maps.Equal(got.attributes, want) {
		t.Errorf("got %s with %v, want %v", got.name, got.attributes, want)
	}

	maps.Copy(want, map[string]string{
		"user.name": "alice", "user.id": "17", "client.address": "192.0.2.1", "sqlthrottle.device": "d1",
		"sqlthrottle.operator": "carol", "sqlthrottle.reason": "ticket 7", "sqlthrottle.detail": "198.51.100.0/24",
	})
	if got := record(t.Context(), Config{PersonalData: true}, event); !maps.Equal(got.attributes, want) {
		t.Errorf("got %v, want %v", got.attributes, want)
	}
}

func TestOnlyAFaultIsAnError(t *testing.T) {
	refusal := sqlthrottle.Decision{Verdict: sqlthrottle.Refuse, Rule: "per-ip", RetryAfter: 1500 * time.Millisecond}
	got := record(t.Context(), Config{}, sqlthrottle.Event{Decision: refusal})
	if got.status != codes.Unset || got.attributes["sqlthrottle.rule"] != "per-ip" || got.attributes["sqlthrottle.retry_after"] != "1.5" {
		t.Errorf("a refusal gave %+v", got)
	}
	if got := record(t.Context(), Config{}, sqlthrottle.Event{Err: errors.New("no database")}); got.status != codes.Error {
		t.Errorf("a fault gave %+v", got)
	}
}

func TestAHostileNameCanBeExported(t *testing.T) {
	for _, name := range []string{"a\xff\xfe", "a" + strings.Repeat("é", 30_000)} {
		got := record(t.Context(), Config{PersonalData: true}, sqlthrottle.Event{Username: name}).attributes["user.name"]
		if !utf8.ValidString(got) || !strings.HasPrefix(got, "a") || len(got) > 300 {
			t.Errorf("the name became %.400q", got)
		}
	}
}

func TestASpanFitsInItsParentWhateverTheDatabasesClock(t *testing.T) {
	const took = 3 * time.Millisecond
	parent := &span{start: time.Now().Add(-time.Second)}
	ctx := trace.ContextWithSpan(t.Context(), parent)
	began := parent.start.Add(time.Millisecond)
	for _, skew := range []time.Duration{0, -time.Hour, time.Hour} {
		got := record(ctx, Config{}, sqlthrottle.Event{Time: began.Add(skew), Took: took})
		fits := !got.start.Before(parent.start) && !got.end.After(time.Now())
		if got.parent != parent || !fits || got.end.Sub(got.start) != took || skew == 0 && !got.start.Equal(began) {
			t.Errorf("with a clock %v ahead, the span runs from %v to %v, and its parent from %v", skew, got.start, got.end, parent.start)
		}
	}
}

func TestItLinksNoSDK(t *testing.T) {
	out, err := exec.CommandContext(t.Context(), "go", "list", "-deps", ".").Output()
	if err != nil {
		t.Fatal(err)
	}
	if packages := string(out); !strings.Contains(packages, "/otel/trace") || strings.Contains(packages, "/otel/sdk") {
		t.Errorf("it links:\n%s", packages)
	}
}
