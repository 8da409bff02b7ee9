package recipes

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"go.opentelemetry.io/contrib/instrumentation/net/http/otelhttp"
	sdktrace "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/sdk/trace/tracetest"

	"github.com/sqlthrottle/go/sqlthrottle"
	"github.com/sqlthrottle/go/sqlthrottle/otelthrottle"
	"github.com/sqlthrottle/go/sqlthrottle/throttletest"
)

func TestEachAttemptIsInItsRequestsTrace(t *testing.T) {
	recorder := tracetest.NewSpanRecorder()
	provider := sdktrace.NewTracerProvider(sdktrace.WithSpanProcessor(recorder))
	cfg := sqlthrottle.Config{Limits: sqlthrottle.Limits{PerIP: 1, Window: time.Hour}}
	cfg.OnEvent = otelthrottle.OnEvent(otelthrottle.Config{TracerProvider: provider})
	throttle, _ := throttletest.New(t, cfg)
	client := newClient(t, otelhttp.NewHandler(newLoginHandler(t, throttle), "login", otelhttp.WithTracerProvider(provider)), 1)

	for _, step := range []struct {
		status         int
		password, want string
	}{{200, "right", "success"}, {401, "wrong", "failure"}, {429, "right", "per-ip"}} {
		recorder.Reset()
		client.signIn(step.status, "alice", step.password)
		spans := recorder.Ended()
		if len(spans) != 2 {
			t.Fatalf("%s: %d spans", step.want, len(spans))
		}
		attempt := spans[0]
		request := spans[1]
		inside := !attempt.StartTime().Before(request.StartTime()) && !attempt.EndTime().After(request.EndTime())
		if attempt.Name() != "sqlthrottle.attempt" || !attempt.Parent().Equal(request.SpanContext()) || !inside {
			t.Errorf("%s: the span %s is not within its request", step.want, attempt.Name())
		}
		var values []string
		for _, a := range attempt.Attributes() {
			values = append(values, a.Value.String())
		}
		if got := fmt.Sprint(values); !strings.Contains(got, step.want) || strings.Contains(got, "alice") || strings.Contains(got, client.host) {
			t.Errorf("%s: the attributes are %s", step.want, got)
		}
	}
}
