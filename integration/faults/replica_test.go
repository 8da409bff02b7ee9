package faults

import (
	"context"
	"fmt"
	"log"
	"os"
	"sync/atomic"
	"time"

	"github.com/sqlthrottle/go/internal/dsn"
	"github.com/sqlthrottle/go/sqlthrottle"
)

// replicaVariable turns the test binary into a replica on the database it names.
const replicaVariable = "SQLTHROTTLE_TEST_REPLICA_DSN"

// runReplica guesses from one address after another, and prints the address's
// number each time a guess reaches the password check. It never settles the
// first guess from each, so some are in flight whenever it is stopped.
func runReplica(source string) {
	ctx := context.Background()
	db, err := dsn.Open(ctx, source)
	if err != nil {
		log.Fatal(err)
	}
	cfg := config()
	cfg.Wait = -1
	throttle, err := sqlthrottle.New(ctx, db, cfg)
	if err != nil {
		log.Fatal(err)
	}
	var next atomic.Uint32
	for range 8 {
		go func() {
			for {
				n := next.Add(1) - 1
				attempt, err := throttle.Begin(ctx, sqlthrottle.Login{Addr: address(n / limit)})
				if err != nil {
					log.Fatal(err)
				}
				if attempt.Allowed() {
					fmt.Println(n / limit)
				}
				if n%limit != 0 {
					_ = attempt.Fail(ctx)
				}
			}
		}()
	}
	time.Sleep(2 * patience) // in case the test dies first
	os.Exit(1)
}
