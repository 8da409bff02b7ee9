// Package otelthrottle turns a [sqlthrottle.Throttle]'s events into OpenTelemetry spans.
//
//	cfg.OnEvent = otelthrottle.OnEvent(otelthrottle.Config{})
//
// Each attempt gets a span in its request's trace, which shows how long the verdict
// took, what it was and how the attempt ended. Operators' acts get spans too. The package
// links only OpenTelemetry's API: the app brings the SDK and an exporter.
package otelthrottle

import (
	"context"
	"strings"
	"time"

	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/trace"

	"github.com/sqlthrottle/go/sqlthrottle"
)

// scope names this package as the source of its spans.
const scope = "github.com/sqlthrottle/go/sqlthrottle/otelthrottle"

// Config says where spans go and what they hold. The zero value suits most apps.
type Config struct {
	// TracerProvider makes the spans. Default: the global one.
	TracerProvider trace.TracerProvider

	// PersonalData adds names, addresses, devices' ids, and who did an act and why.
	// They are sent as they are, even under [sqlthrottle.Config.PrivacyKey]. A name
	// is attackers' text, and now and then a password in the wrong field. Default:
	// a span names nobody.
	PersonalData bool
}

// OnEvent returns a function for [sqlthrottle.Config.OnEvent] that records a span
// for each event. The span is named for the event's kind, as in "sqlthrottle.attempt".
// Its status is an error only for a fault: a refusal is the throttle at work.
func OnEvent(cfg Config) func(context.Context, sqlthrottle.Event) {
	provider := cfg.TracerProvider
	if provider == nil {
		provider = otel.GetTracerProvider()
	}
	tracer := provider.Tracer(scope)

	return func(ctx context.Context, event sqlthrottle.Event) {
		start := startOf(ctx, event)
		_, span := tracer.Start(ctx, "sqlthrottle."+string(event.Kind), trace.WithTimestamp(start))
		defer span.End(trace.WithTimestamp(start.Add(event.Took)))
		if !span.IsRecording() {
			return
		}
		span.SetAttributes(describe(event)...)
		if cfg.PersonalData {
			span.SetAttributes(identify(event)...)
		}
		if event.Err != nil {
			span.SetStatus(codes.Error, exportable(event.Err.Error()))
		}
	}
}

// startOf returns when an event's span starts. The event's time is by the database's
// clock, which may differ from this machine's, so it is moved to fit within the parent.
func startOf(ctx context.Context, event sqlthrottle.Event) time.Time {
	start := event.Time
	// The API hides when a span started, but the SDK's spans tell.
	parent, tells := trace.SpanFromContext(ctx).(interface{ StartTime() time.Time })
	if tells && start.Before(parent.StartTime()) {
		start = parent.StartTime()
	}
	latest := time.Now().Add(-event.Took)
	if start.IsZero() || start.After(latest) {
		return latest
	}
	return start
}

// describe returns the attributes that name nobody.
func describe(event sqlthrottle.Event) attributes {
	var list attributes
	list.addText("sqlthrottle.verdict", string(event.Verdict))
	list.addText("sqlthrottle.rule", event.Rule)
	list.addText("sqlthrottle.outcome", string(event.Outcome))
	list.addText("sqlthrottle.trust", string(event.Trust))
	list.addText("sqlthrottle.action", event.Action)
	list.addText("sqlthrottle.by", string(event.By))
	list.addText("sqlthrottle.reported", string(event.Reported))
	list.addText("sqlthrottle.reported_rule", event.ReportedRule)
	list.addFlag("sqlthrottle.repeat", event.Repeat)
	list.addFlag("sqlthrottle.solved", event.Solved)
	list.addFlag("sqlthrottle.degraded", event.Degraded)
	if event.RetryAfter > 0 {
		list = append(list, attribute.Float64("sqlthrottle.retry_after", event.RetryAfter.Seconds()))
	}
	if len(event.Risks) > 0 {
		risks := make([]string, len(event.Risks))
		for i, risk := range event.Risks {
			risks[i] = string(risk)
		}
		list = append(list, attribute.StringSlice("sqlthrottle.risks", risks))
	}
	return list
}

// identify returns the attributes for [Config.PersonalData].
func identify(event sqlthrottle.Event) attributes {
	var list attributes
	list.addText("user.name", event.Username)
	list.addText("user.id", event.Account)
	if event.Addr.IsValid() {
		list.addText("client.address", event.Addr.String())
	}
	list.addText("sqlthrottle.device", event.Device)
	list.addText("sqlthrottle.operator", event.Operator)
	list.addText("sqlthrottle.reason", event.Reason)
	list.addText("sqlthrottle.detail", event.Detail)
	return list
}

// attributes is a list that leaves out what is empty or false.
type attributes []attribute.KeyValue

func (list *attributes) addText(key, value string) {
	if value != "" {
		*list = append(*list, attribute.String(key, exportable(value)))
	}
}

func (list *attributes) addFlag(key string, value bool) {
	if value {
		*list = append(*list, attribute.Bool(key, true))
	}
}

// exportable cuts text short and makes it UTF-8. Protocol Buffers' strings must be
// UTF-8, so one bad name could otherwise cost an exporter a whole batch of spans.
func exportable(text string) string {
	const mostBytes = 256
	return strings.ToValidUTF8(text[:min(len(text), mostBytes)], "\uFFFD")
}
