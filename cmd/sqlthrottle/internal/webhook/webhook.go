// Package webhook sends a throttle's notices to a URL, signed after the Standard
// Webhooks convention. The notices wait in memory, so a crash loses those not yet delivered.
package webhook

import (
	"context"
	cryptorand "crypto/rand"
	"encoding/json"
	"errors"
	"log/slog"
	"math/rand/v2"
	"net/http"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"golang.org/x/time/rate"

	"github.com/sqlthrottle/go/sqlthrottle"
)

const (
	maxPending  = 1000 // messages that are not yet delivered
	maxRequests = 4    // at one time
	// maxRetryAfter bounds how long a receiver can have a message wait.
	maxRetryAfter = time.Hour
)

// retryDelays are the waits between a message's tries.
var retryDelays = []time.Duration{5 * time.Second, time.Minute, 5 * time.Minute, 30 * time.Minute, 2 * time.Hour}

// Config says where a [Sender] sends. All but Realm are required.
type Config struct {
	URL   string // as passed by CheckURL
	Keys  Keys
	Realm string
	Log   *slog.Logger
}

// A Sender delivers notices in the background, in no fixed order. Each message
// has a goroutine, which tries and waits in turn. A Sender is safe for concurrent use.
type Sender struct {
	config    Config
	transport *http.Transport
	now       func() time.Time
	after     func(time.Duration) <-chan time.Time

	pending, requests chan struct{} // semaphores
	deliveries        sync.WaitGroup
	closing           chan struct{} // ends the waits between tries
	lifetime          context.Context
	endRequests       context.CancelFunc

	// A receiver that is down must not flood the log.
	retryWarning, lossWarning rate.Sometimes

	results                  *prometheus.CounterVec
	delivered, retried, lost prometheus.Counter
}

type message struct {
	id   string // the same at every try
	body []byte
}

// New returns a sender, which the caller closes.
func New(config Config) *Sender {
	config.Log = config.Log.With("webhook", Redact(config.URL))
	s := &Sender{
		config:       config,
		transport:    http.DefaultTransport.(*http.Transport).Clone(),
		now:          time.Now,
		after:        time.After,
		pending:      make(chan struct{}, maxPending),
		requests:     make(chan struct{}, maxRequests),
		closing:      make(chan struct{}),
		retryWarning: rate.Sometimes{Interval: time.Minute},
		lossWarning:  rate.Sometimes{Interval: time.Minute},
		results: prometheus.NewCounterVec(prometheus.CounterOpts{
			Name: "sqlthrottle_webhooks_total",
			Help: "Webhooks that were delivered, that failed and will be retried, and that were given up.",
		}, []string{"result"}),
	}
	s.lifetime, s.endRequests = context.WithCancel(context.Background())
	s.delivered = s.results.WithLabelValues("delivered")
	s.retried = s.results.WithLabelValues("retried")
	s.lost = s.results.WithLabelValues("lost")
	return s
}

// Metrics counts what became of the notices.
func (s *Sender) Metrics() prometheus.Collector { return s.results }

// Send queues a notice and returns at once. It must not be called after Close.
func (s *Sender) Send(notice sqlthrottle.Notice) {
	body, err := json.Marshal(newPayload(s.config.Realm, notice))
	if err != nil {
		s.lose(err)
		return
	}
	select {
	case s.pending <- struct{}{}:
	default:
		s.lose(errors.New("too many are waiting for the receiver"))
		return
	}
	s.deliveries.Go(func() {
		defer func() { <-s.pending }()
		if err := s.deliver(message{id: "msg_" + cryptorand.Text(), body: body}); err != nil {
			s.lose(err)
		}
	})
}

// Close gives each waiting message one last try, and waits for those until the patience is used up.
func (s *Sender) Close(patience time.Duration) {
	close(s.closing)
	timeout := time.AfterFunc(patience, s.endRequests)
	s.deliveries.Wait()
	timeout.Stop()
	s.endRequests()
	s.transport.CloseIdleConnections()
}

// deliver tries until the receiver takes the message. If it never does, deliver returns the last error.
func (s *Sender) deliver(m message) error {
	for try := 0; ; try++ {
		isLast := try == len(retryDelays) || s.isClosing()
		err := s.post(m)
		if err == nil {
			s.delivered.Inc()
			return nil
		}
		answer, answered := errors.AsType[*rejection](err)
		if isLast || answered && answer.status == http.StatusGone {
			return err
		}

		// The jitter keeps messages that failed together from coming back together.
		delay := retryDelays[try] + rand.N(retryDelays[try]/4)
		if answered {
			delay = max(delay, min(answer.retryAfter, maxRetryAfter))
		}
		s.retried.Inc()
		s.retryWarning.Do(func() { s.config.Log.Warn("cannot deliver a webhook; will try again", "error", err) })
		select {
		case <-s.after(delay):
		case <-s.closing:
		}
	}
}

func (s *Sender) isClosing() bool {
	select {
	case <-s.closing:
		return true
	default:
		return false
	}
}

func (s *Sender) lose(cause error) {
	s.lost.Inc()
	s.lossWarning.Do(func() { s.config.Log.Error("gave up on a webhook", "error", cause) })
}
