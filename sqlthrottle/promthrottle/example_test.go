package promthrottle_test

import (
	"context"
	"database/sql"
	"log"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/sqlthrottle/go/sqlthrottle"
	"github.com/sqlthrottle/go/sqlthrottle/promthrottle"
)

func Example() {
	var db *sql.DB // the app's
	registry := prometheus.NewRegistry()

	collector := promthrottle.New()
	throttle, err := sqlthrottle.New(context.Background(), db, sqlthrottle.Config{
		OnDecision: collector.Observe,
		OnEvent:    collector.ObserveEvent,
	})
	if err != nil {
		log.Fatal(err)
	}
	defer throttle.Close()
	collector.Watch(throttle)
	registry.MustRegister(collector)
}
