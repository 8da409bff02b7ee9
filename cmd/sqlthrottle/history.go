package main

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/sqlthrottle/go/internal/human"
	"github.com/sqlthrottle/go/sqlthrottle"
)

const (
	defaultHistorySpan = 24 * time.Hour
	// historyTextRows keeps the text to a few screens. CSV and JSON have no default limit.
	historyTextRows = 100
	// historyPageSize is the most that Throttle.History gives at once.
	historyPageSize = 1000
)

// historyFlags pick the records.
type historyFlags struct {
	who          targetFlags
	since, until moment
	only         string
	limit        int
	page         string
}

func newHistoryCommand() *cobra.Command {
	var op operator
	var f historyFlags
	cmd := &cobra.Command{
		Use:   "history",
		Short: "Show what happened: attacks, sign-ins, refusals and operators' acts",
		Long: `Say whether an attack is on, since when, on whom and from where, and list what
happened, newest first. The app must keep a history (serve --history 30d, or
Config.History). Without one there are only totals.

--since and --until take a time ago, such as 12h or 30d, or a time such as
2026-12-21, "2026-12-21 07:00" or 2026-12-21T07:00:00+01:00. A time with no zone is UTC.`,
		Example: `  sqlthrottle history
  sqlthrottle history --user alice --since 30d
  sqlthrottle history --only risky --since 7d
  sqlthrottle history --since 2026-12-20 --until 2026-12-21 --format csv`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := f.check(cmd, time.Now()); err != nil {
				return err
			}
			return op.with(cmd, func(t *sqlthrottle.Throttle) error { return op.history(cmd, t, f) })
		},
	}
	op.databaseFlags.register(cmd)
	addFormatFlag(cmd, &op.format, historyCSV)
	f.who.registerNames(cmd)
	f.who.registerAddress(cmd)
	f.who.registerKey(cmd)
	for _, other := range []string{"user", "account", "ip"} {
		cmd.MarkFlagsMutuallyExclusive("key", other)
	}
	flags := cmd.Flags()
	flags.Var(&f.since, "since", "the earliest `time`, or how long ago (default: a day before --until)")
	flags.Var(&f.until, "until", "the first `time` that is left out, or how long ago (default: now)")
	addChoiceFlag(cmd, &f.only, "only", "list one `kind` of record", string(sqlthrottle.OnlySignIns), string(sqlthrottle.OnlyRisky),
		string(sqlthrottle.OnlyUnsuccessful), string(sqlthrottle.OnlyActs), string(sqlthrottle.OnlyNotices))
	flags.IntVar(&f.limit, "limit", 0, fmt.Sprintf("list at most this many `records` (default: %d as text, and otherwise all)", historyTextRows))
	flags.StringVar(&f.page, "page", "", "go on where a limit cut the list short, with the `token` that was printed")
	completeWords(cmd, "since", "1h", "12h", "1d", "7d", "30d")
	for _, name := range []string{"until", "limit", "page"} {
		completeWords(cmd, name)
	}
	return cmd
}

// check refuses flags that could match nothing, and fills in the span.
func (f *historyFlags) check(cmd *cobra.Command, now time.Time) error {
	if cmd.Flags().Changed("limit") && f.limit < 1 {
		return usageErrorf("--limit must be at least 1")
	}
	// An unset shell variable would otherwise list everybody's records as one person's.
	for _, name := range []string{"user", "account", "ip", "key"} {
		if flag := cmd.Flag(name); flag.Changed && flag.Value.String() == "" {
			return usageErrorf("--%s is empty", name)
		}
	}
	end := now
	if !f.until.IsZero() {
		end = f.until.Time
	}
	if f.since.IsZero() {
		f.since.Time = end.Add(-defaultHistorySpan)
	}
	if !f.since.Before(end) {
		return usageErrorf("--since (%s) must be before --until (%s)", formatTime(f.since.Time), formatTime(end))
	}
	return nil
}

func (o *operator) history(cmd *cobra.Command, t *sqlthrottle.Throttle, f historyFlags) error {
	ctx := cmd.Context()
	target, err := f.who.resolve(t.Policy())
	if err != nil {
		return err
	}
	list := &recordList{throttle: t, limit: f.limit, query: sqlthrottle.HistoryQuery{
		Username: target.Username,
		Account:  target.Account,
		Addr:     target.Addr,
		Key:      target.Key,
		Since:    f.since.Time,
		Until:    f.until.Time,
		Only:     sqlthrottle.RecordFilter(f.only),
		Page:     f.page,
	}}
	summary, err := t.Summary(ctx, f.since.Time, f.until.Time, 0)
	if err != nil {
		return adviseMigration(err)
	}
	report := newHistoryReport(summary, list.query, t.Policy())
	if o.format == historyCSV {
		return writeHistoryCSV(cmd, report.Notes, list)
	}
	if report.story, err = readStory(ctx, t, summary); err != nil {
		return err
	}
	if o.format == formatJSON {
		return report.writeJSON(ctx, cmd.OutOrStdout(), list)
	}
	if list.limit == 0 {
		list.limit = historyTextRows
	}
	records, err := list.collect(ctx)
	if err != nil {
		return err
	}
	return writeReport(cmd, formatText, historyText{report, describeTarget(target), list, records})
}

// adviseMigration adds the remedy to an error that is for want of the history's tables.
func adviseMigration(err error) error {
	if errors.Is(err, sqlthrottle.ErrNoHistory) {
		return fmt.Errorf(`%w: make them with "sqlthrottle migrate up", then %s`, sqlthrottle.ErrNoHistory, howToKeepHistory)
	}
	return err
}

// A recordList reads a query's records, a page at a time.
type recordList struct {
	throttle *sqlthrottle.Throttle
	query    sqlthrottle.HistoryQuery
	// limit is the most records to read, or zero for all.
	limit int
	// next is the page after the records that were read, or "" if they were the last.
	next string
}

// all yields the records, newest first. An error is the last thing yielded.
func (l *recordList) all(ctx context.Context) iter.Seq2[sqlthrottle.Record, error] {
	return func(yield func(sqlthrottle.Record, error) bool) {
		query := l.query
		for read := 0; l.limit == 0 || read < l.limit; {
			query.Limit = historyPageSize
			if l.limit > 0 {
				query.Limit = min(historyPageSize, l.limit-read)
			}
			page, err := l.throttle.History(ctx, query)
			if err != nil {
				yield(sqlthrottle.Record{}, adviseMigration(err))
				return
			}
			l.next = page.Next
			for _, record := range page.Records {
				if !yield(record, nil) {
					return
				}
			}
			if page.Next == "" {
				return
			}
			read += len(page.Records)
			query.Page = page.Next
		}
	}
}

func (l *recordList) collect(ctx context.Context) ([]sqlthrottle.Record, error) {
	var records []sqlthrottle.Record
	for record, err := range l.all(ctx) {
		if err != nil {
			return nil, err
		}
		records = append(records, record)
	}
	return records, nil
}

// howToGoOn says how to get the records that a limit has left out.
func (l *recordList) howToGoOn() string {
	return "There may be older records: repeat the command with --page " + shellQuote(l.next)
}

// moment is a flag that takes a time, or how long ago the time was.
type moment struct{ time.Time }

func (m *moment) Type() string { return "time" }

func (m *moment) String() string {
	if m.IsZero() {
		return ""
	}
	return formatTime(m.Time)
}

func (m *moment) Set(text string) error {
	ago, durationErr := human.ParseDuration(text)
	if durationErr == nil {
		m.Time = time.Now().Add(-ago)
		return nil
	}
	// The times that the commands print are among these.
	bare := strings.Replace(strings.TrimSuffix(strings.TrimSpace(text), " UTC"), " ", "T", 1)
	for _, layout := range []string{time.RFC3339, "2006-01-02T15:04Z07:00", "2006-01-02T15:04:05", "2006-01-02T15:04", time.DateOnly} {
		t, err := time.Parse(layout, bare)
		if err != nil {
			continue
		}
		if t.Unix() < 0 {
			return errors.New("the time must not be before 1970")
		}
		m.Time = t
		return nil
	}
	return errors.New(`give a time ago, such as 12h or 30d, or a time such as 2026-12-21 or "2026-12-21 07:00"`)
}
