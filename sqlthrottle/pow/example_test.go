package pow_test

import (
	"context"
	"fmt"
	"time"

	"github.com/sqlthrottle/go/sqlthrottle/pow"
)

func ExampleSolve() {
	puzzle := "1.2.4294967.ZXhhbXBsZQ" // the "puzzle" member of a 429 response

	ctx, cancel := context.WithTimeout(context.Background(), 3*time.Minute)
	defer cancel()
	solution, err := pow.Solve(ctx, puzzle)
	if err != nil {
		fmt.Println(err)
		return
	}
	fmt.Println("Sqlthrottle-Solution:", solution)
	// Output: Sqlthrottle-Solution: 1.2.4294967.ZXhhbXBsZQ.AAACiwAAAGs
}
