package replay

import (
	"encoding/csv"
	"io"
	"strconv"
	"time"

	"github.com/sqlthrottle/go/cmd/sqlthrottle/internal/loginlog"
	"github.com/sqlthrottle/go/internal/safetext"
	"github.com/sqlthrottle/go/sqlthrottle"
)

// A CSVWriter writes one row for each attempt. The rows are themselves a log
// that can be replayed.
type CSVWriter struct {
	out   *csv.Writer
	row   []string
	files []string
}

// NewCSVWriter writes the header. With several policies, each one's columns
// start with its name. Given the log's files, a column names each row's. The
// risks come last, so that readers who count columns find the others in place.
func NewCSVWriter(w io.Writer, policies []Policy, files ...string) *CSVWriter {
	header := []string{"time", "username", "ip", "outcome"}
	for _, p := range policies {
		for _, column := range []string{"verdict", "rule", "wait_seconds", "reported_verdict", "reported_rule"} {
			if len(policies) > 1 {
				column = safetext.Cell(p.Name + "." + column)
			}
			header = append(header, column)
		}
	}
	if header = append(header, "line"); len(files) > 0 {
		header = append(header, "file")
	}
	header = append(header, "risk")
	c := &CSVWriter{out: csv.NewWriter(w), files: files}
	_ = c.out.Write(header) // an error stays, for Write or Flush to return
	return c
}

// Write is a Visitor.
func (c *CSVWriter) Write(e loginlog.Entry, decisions []sqlthrottle.Decision, risks []sqlthrottle.Risk) error {
	outcome := "failure"
	if e.Success {
		outcome = "success"
	}
	c.row = append(c.row[:0], e.Time.Format(time.RFC3339Nano), safetext.Cell(e.Username), e.Addr.String(), outcome)
	for _, d := range decisions {
		wait := strconv.FormatFloat(float64(d.RetryAfter)/float64(time.Second), 'f', -1, 64)
		c.row = append(c.row, string(d.Verdict), safetext.Cell(d.Rule), wait, string(d.Reported), safetext.Cell(d.ReportedRule))
	}
	c.row = append(c.row, strconv.Itoa(e.Line))
	if len(c.files) > 0 {
		c.row = append(c.row, safetext.Cell(c.files[e.File]))
	}
	c.row = append(c.row, riskList(risks))
	return c.out.Write(c.row)
}

// Flush writes the rows that are still buffered.
func (c *CSVWriter) Flush() error {
	c.out.Flush()
	return c.out.Error()
}
