package puzzle_test

import (
	"context"
	"errors"
	"math"
	"testing"

	"github.com/sqlthrottle/go/internal/puzzle"
)

func TestSolutionFitsOnlyItsPuzzle(t *testing.T) {
	p := puzzle.New(50_000)
	p.Payload = []byte("one")
	solution, err := p.Solve(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	parsed, nonces, err := puzzle.ParseSolution(solution)
	if err != nil || !parsed.SolvedBy(nonces) {
		t.Fatalf("its own solution was rejected: %v", err)
	}
	if p.Payload = []byte("two"); p.SolvedBy(nonces) {
		t.Error("the solution fits another payload")
	}
	if nonces[len(nonces)-1]++; parsed.SolvedBy(nonces) {
		t.Error("the last part is not checked")
	}
}

func TestNewTakesTheHashesAskedFor(t *testing.T) {
	for _, hashes := range []float64{1e3, 4e6, 480e6} {
		if got := puzzle.New(hashes).Hashes(); math.Abs(got/hashes-1) > 0.001 {
			t.Errorf("New(%g) takes %g hashes", hashes, got)
		}
	}
}

func TestSolveStopsWithItsContext(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := puzzle.New(1e12).Solve(ctx); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}

func FuzzParseSolution(f *testing.F) {
	f.Add("1.1.4294967295.AA.AAAAAA")
	f.Add("1.01.5.AA.AAAAAA")
	f.Fuzz(func(t *testing.T, solution string) {
		p, nonces, err := puzzle.ParseSolution(solution)
		if err != nil {
			return
		}
		p.SolvedBy(nonces)
		if challenge := p.String() + "."; len(solution) <= len(challenge) || solution[:len(challenge)] != challenge {
			t.Errorf("%q was read as a solution to %q", solution, challenge)
		}
	})
}
