package siege

import (
	"context"
	"fmt"
	"runtime"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"
)

// siteSizes are the numbers of accounts that thefts are played on.
var siteSizes = []int{400, 4000, 40_000}

// RunThefts plays each theft on a site of each size. It returns a Markdown table,
// which is empty if Options.Only picks no theft, and each target that was missed.
// Thefts are always played whole, and on the in-memory store.
func RunThefts(ctx context.Context, opts Options) (table string, misses []string, err error) {
	picked := slices.DeleteFunc(thefts(), func(t theft) bool { return !strings.Contains(theftPrefix+t.name, opts.Only) })
	if len(picked) == 0 {
		return "", nil, nil
	}
	results, err := playThefts(ctx, opts, picked)
	if err != nil {
		return "", nil, err
	}

	rows := [][]string{sizesHeader("Thefts flagged; honest sign-ins flagged meanwhile")}
	for i, t := range picked {
		row := []string{t.name}
		for j, result := range results[i] {
			row = append(row, result.String())
			if result != nil && !result.isNoticed() {
				misses = append(misses, fmt.Sprintf("%s, on %d accounts: %v, want %d%% of thefts", t.name, siteSizes[j], result, leastFlagged))
			}
		}
		rows = append(rows, row)
	}
	return markdown(rows, 1), misses, nil
}

// theftPrefix stands before each theft's name for Options.Only.
const theftPrefix = "Thefts: "

func sizesHeader(first string) []string {
	header := []string{first}
	for _, accounts := range siteSizes {
		header = append(header, fmt.Sprint(accounts, " accounts"))
	}
	return header
}

// A theftResult is the sign-ins of thieves and of honest people during one attack.
type theftResult struct{ stolen, honest tally }

func (r *theftResult) isNoticed() bool { return r.stolen.percent() >= leastFlagged }

func (r *theftResult) String() string {
	if r == nil {
		return "not run"
	}
	return fmt.Sprintf("%d of %d; %.1f%%", r.stolen.flagged, r.stolen.all, r.honest.percent())
}

func playTheft(ctx context.Context, opts Options, t theft, accounts int) (*theftResult, error) {
	name := fmt.Sprintf("%s%s; %d accounts", theftPrefix, t.name, accounts)
	start := time.Now()
	s, err := playSite(ctx, siteKind{accounts: accounts}, opts.Seed, t.play)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	if opts.Progress != nil {
		opts.Progress(name, time.Since(start))
	}
	return &theftResult{s.stolen, s.honest}, nil
}

// playThefts returns results by theft and then by size, with nil for those left out.
func playThefts(ctx context.Context, opts Options, picked []theft) ([][]*theftResult, error) {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(runtime.GOMAXPROCS(0))
	results := make([][]*theftResult, len(picked))
	for i, t := range picked {
		results[i] = make([]*theftResult, len(siteSizes))
		for j, accounts := range siteSizes {
			if t.smallOnly && strengthAt(accounts) > 1 {
				continue
			}
			group.Go(func() (err error) {
				results[i][j], err = playTheft(ctx, opts, t, accounts)
				return err
			})
		}
	}
	return results, group.Wait()
}

// SlowestThefts slows stuffing from new addresses step by step, until under half
// of its thefts are flagged at each size. It returns a Markdown table.
func SlowestThefts(ctx context.Context, opts Options) (string, error) {
	rows := [][]string{sizesHeader("A new address each time, 12 h")}
	lost := make([]bool, len(siteSizes))
	for _, seconds := range []int{20, 25, 30, 40, 60, 90} {
		row := []string{fmt.Sprint("One in ", seconds, " s")}
		slow := theft{name: row[0], length: 12 * time.Hour, attack: stuffing(time.Duration(seconds)*time.Second, 0)}
		for j, accounts := range siteSizes {
			if lost[j] {
				row = append(row, "")
				continue
			}
			result, err := playTheft(ctx, opts, slow, accounts)
			if err != nil {
				return "", err
			}
			row = append(row, result.String())
			lost[j] = result.stolen.percent() < 50
		}
		rows = append(rows, row)
	}
	return markdown(rows, 1), nil
}
