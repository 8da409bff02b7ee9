package store

import (
	"encoding/hex"
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"github.com/sqlthrottle/go/queries"
)

// A statement is SQL that has been cut at its {{n}} placeholders. The argument
// with the index argIndexes[i] goes after parts[i].
type statement struct {
	parts      []string
	argIndexes []int
}

// A fragment is SQL made by this package. A fragment never holds a caller's text.
type fragment string

var (
	columnNames = [Columns]string{"global_key", "block_key", "address_key", "subject_key", "pair_key"}

	placeholderPattern = regexp.MustCompile(`\{\{(\d+)\}\}`)
	commentPattern     = regexp.MustCompile(`(?m)^--.*\n`)
)

// loadStatements returns a dialect's statements by name, for the tables with the prefix.
func loadStatements(dialect queries.Dialect, prefix string) (map[string]statement, error) {
	texts, err := queries.Statements(dialect)
	if err != nil {
		return nil, err
	}
	statements := map[string]statement{}
	for name, text := range texts {
		text = strings.ReplaceAll(text, "{{count}}", texts["count"])
		text = strings.ReplaceAll(text, "{{prefix}}", prefix)
		text = commentPattern.ReplaceAllString(text, "")
		st := statement{parts: placeholderPattern.Split(text, -1)}
		for _, match := range placeholderPattern.FindAllStringSubmatch(text, -1) {
			n, err := strconv.Atoi(match[1])
			if err != nil {
				return nil, err
			}
			st.argIndexes = append(st.argIndexes, n-1)
		}
		statements[name] = st
	}
	return statements, nil
}

// render returns the text of a statement, and the arguments for the driver to
// bind. A statement with {{n}} placeholders has all its arguments written into
// the text. Any other statement has all of them bound.
func (s *SQL) render(name string, args ...any) (text string, toBind []any) {
	st := s.statements[name]
	if len(st.argIndexes) > 0 {
		return s.text(name, args...), nil
	}
	for i, arg := range args {
		if list, ok := arg.([]int64); ok {
			args[i] = s.array(list)
		}
	}
	return st.parts[0], args
}

// renderQuery is like render, for a statement that returns rows. pgx prepares each
// text of such a statement and keeps it, in a cache that the app's own statements
// share. So on PostgreSQL the numbers and texts are bound, and only the rest is written in.
func (s *SQL) renderQuery(name string, args ...any) (text string, toBind []any) {
	if len(s.statements[name].argIndexes) == 0 {
		return s.render(name, args...)
	}
	c := s.compose()
	text = string(c.part(name, args...))
	return text, c.toBind
}

// text returns a statement with the arguments written in place of its {{n}} placeholders.
func (s *SQL) text(name string, args ...any) string {
	st := s.statements[name]
	var onStack [1024]byte // enough for most statements
	b := onStack[:0]
	for i, index := range st.argIndexes {
		b = append(b, st.parts[i]...)
		b = s.appendLiteral(b, args[index])
	}
	return string(append(b, st.parts[len(st.parts)-1]...))
}

// array spells a list as text, the only form that every driver can bind.
func (s *SQL) array(list []int64) string {
	style := jsonArray
	if s.dialect == queries.Postgres {
		style = postgresArray
	}
	const mostBytesEach = len("-9223372036854775808,")
	b := make([]byte, 0, 2+mostBytesEach*len(list))
	b = append(b, style.open)
	b = appendInts(b, list)
	return string(append(b, style.close))
}

// brackets are the characters around a list.
type brackets struct{ open, close byte }

var (
	jsonArray     = brackets{'[', ']'}
	postgresArray = brackets{'{', '}'}
	sqlTuple      = brackets{'(', ')'}
)

// appendLiteral appends an argument as SQL.
func (s *SQL) appendLiteral(b []byte, arg any) []byte {
	switch v := arg.(type) {
	case fragment:
		return append(b, v...)
	case Column:
		return append(b, columnNames[v]...)
	case int64:
		return strconv.AppendInt(b, v, 10)
	case []int64:
		return appendInts(b, v)
	case string:
		return s.appendText(b, v)
	case []string:
		for i, text := range v {
			if i > 0 {
				b = append(b, ',')
			}
			b = s.appendText(b, text)
		}
		return b
	default:
		panic(fmt.Sprintf("store: no literal for %T", arg))
	}
}

// appendText appends text as an SQL literal. The literal is in hexadecimal,
// which no quoting mode or character set can misread.
func (s *SQL) appendText(b []byte, text string) []byte {
	var before, after string
	switch s.dialect {
	case queries.Postgres:
		before = "convert_from(decode('"
		after = "','hex'),'UTF8')"
	case queries.MySQL:
		before = "_utf8mb4 x'"
		after = "'"
	case queries.SQLite:
		before = "CAST(x'"
		after = "' AS TEXT)"
	}
	b = append(b, before...)
	b = hex.AppendEncode(b, []byte(text))
	return append(b, after...)
}

// appendInts appends numbers with commas between them.
func appendInts(b []byte, list []int64) []byte {
	for i, n := range list {
		if i > 0 {
			b = append(b, ',')
		}
		b = strconv.AppendInt(b, n, 10)
	}
	return b
}
