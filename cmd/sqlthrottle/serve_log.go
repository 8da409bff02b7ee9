package main

import (
	"context"
	"io"
	"log/slog"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"

	"github.com/sqlthrottle/go/cmd/sqlthrottle/internal/logqueue"
)

const (
	// lastWordsTimeout is how long the end of a site waits for its webhooks, and the end of the process for its log.
	lastWordsTimeout = 5 * time.Second
	// droppedLinesEvery is how often the log says that it has left lines out.
	droppedLinesEvery = 10 * time.Second
)

// openLog sends the whole log through a queue, and not the events alone. If
// nobody reads standard error, the events fill it, and a login that logs a lockout would hang.
func (d *daemon) openLog(stderr io.Writer) {
	d.level = new(slog.LevelVar)
	d.level.Set(d.options.level())
	d.logQueue = logqueue.New(stderr)
	d.log = d.options.logger(d.logQueue, d.level)
	d.events = slog.New(d.logQueue.Events(d.log.Handler()))
}

// eventLog returns the log for a site's events, or nil if the site wants none.
func (d *daemon) eventLog(o *serveOptions) *slog.Logger {
	if o.noEventLog {
		return nil
	}
	return o.siteLog(d.events)
}

// reportDroppedLines keeps saying how many lines the log has left out, until ctx ends.
func (d *daemon) reportDroppedLines(ctx context.Context) {
	var reported uint64
	for ctx.Err() == nil {
		select {
		case <-ctx.Done():
		case <-time.After(droppedLinesEvery):
		}
		if dropped := d.logQueue.Dropped(); dropped > reported {
			d.log.Warn("left lines out of the log, because of a flood or a slow reader", "lines", dropped-reported, "total", dropped)
			reported = dropped
		}
	}
}

// processMetrics returns the metrics that belong to no site.
func (d *daemon) processMetrics() prometheus.Gatherer {
	d.reloadFailed = prometheus.NewGauge(prometheus.GaugeOpts{
		Name: "sqlthrottle_reload_failed",
		Help: "1 if the last reload failed, so that old settings are still in force.",
	})
	dropped := prometheus.NewCounterFunc(prometheus.CounterOpts{
		Name: "sqlthrottle_log_lines_dropped_total",
		Help: "Lines left out of the log, because of a flood or a slow reader.",
	}, func() float64 { return float64(d.logQueue.Dropped()) })

	registry := prometheus.NewRegistry()
	registry.MustRegister(d.reloadFailed, dropped, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return registry
}
