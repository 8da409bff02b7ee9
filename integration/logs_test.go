package integration

import (
	"bytes"
	"encoding/csv"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/sqlthrottle/go/sqlthrottle"
)

// The verdicts stored beside these logs come from a separate model of the rules.
func TestLogsWithKnownVerdicts(t *testing.T) {
	for _, tc := range []struct {
		log, verdicts string
		limits        sqlthrottle.Limits
	}{
		{"sshd.csv", "sshd.tight.txt", sqlthrottle.Limits{Window: time.Hour, PerIP: 8, PerBlock: 12, BlocksPerUser: 2, Global: 30}},
		{"mixed.csv", "mixed.default.txt", sqlthrottle.Limits{}},
	} {
		t.Run(tc.log, func(t *testing.T) {
			records, err := csv.NewReader(bytes.NewReader(readLog(t, tc.log))).ReadAll()
			must(t, err)
			records = records[1:]
			verdicts := strings.Fields(string(readLog(t, tc.verdicts)))
			equal(t, "stored verdicts", len(verdicts), len(records))

			each(t, sqlthrottle.Config{Limits: tc.limits}, func(t *testing.T, s *site) {
				for i, record := range records {
					at, err := time.Parse(time.RFC3339Nano, record[0])
					must(t, err)
					s.set(at)
					attempt := s.begin(from(record[1], record[2]))
					if d := attempt.Decision(); string(d.Verdict) != verdicts[i] {
						t.Fatalf("line %d %q: got %+v, want %s", i+2, record, d, verdicts[i])
					}
					if record[3] == "success" {
						must(t, attempt.Succeed(s.ctx))
					} else {
						must(t, attempt.Fail(s.ctx))
					}
				}
			})
		})
	}
}

func readLog(t *testing.T, name string) []byte {
	t.Helper()
	data, err := os.ReadFile(filepath.Join("..", "..", "shared", "logs", name))
	if errors.Is(err, fs.ErrNotExist) {
		t.Skipf("../shared/logs/%s is absent", name)
	}
	must(t, err)
	return data
}
