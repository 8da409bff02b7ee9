// Package policyfile reads and writes a [sqlthrottle.Policy] as YAML.
//
//	preset: recommended
//	allow: [private]
//	rules:
//	  - name: hourly
//	    by: address
//	    limit: 100
//	    window: 1h
//
// Reading is strict, since a misread policy is a door left open: an unknown
// key, an impossible value or a policy without rules is an [*Error]. The format
// is described in docs/policy-file.md.
package policyfile

import (
	"fmt"
	"io"
	"os"

	"github.com/sqlthrottle/go/sqlthrottle"
)

// maxSize leaves room for some 40,000 prefixes.
const maxSize = 1 << 20

// Error is a mistake in a policy file.
type Error struct {
	Line    int // from 1; 0 if the mistake concerns the whole file
	Problem string
}

func (e *Error) Error() string {
	if e.Line == 0 {
		return e.Problem
	}
	return fmt.Sprintf("line %d: %s", e.Line, e.Problem)
}

func errorAt(line int, format string, args ...any) error {
	return &Error{Line: line, Problem: fmt.Sprintf(format, args...)}
}

// Load is [Parse] for the file at path, which its errors name.
func Load(path string) (sqlthrottle.Policy, error) {
	f, err := os.Open(path)
	if err != nil {
		return sqlthrottle.Policy{}, err
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, maxSize+1))
	if err != nil {
		return sqlthrottle.Policy{}, err
	}
	policy, err := Parse(data)
	if err != nil {
		return sqlthrottle.Policy{}, fmt.Errorf("%s: %w", path, err)
	}
	return policy, nil
}

// Parse reads a policy of at most 1 MiB, in UTF-8, UTF-16 or UTF-32, checks it,
// and returns it with its defaults filled in. Every error is an [*Error].
func Parse(data []byte) (sqlthrottle.Policy, error) {
	if len(data) > maxSize {
		return sqlthrottle.Policy{}, errorAt(0, "a policy may be at most %d MiB", maxSize>>20)
	}
	root, err := parseYAML(data)
	if err != nil {
		return sqlthrottle.Policy{}, err
	}
	return decodePolicy(root)
}
