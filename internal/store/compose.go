package store

import (
	"context"
	"fmt"
	"strconv"
	"strings"

	"github.com/sqlthrottle/go/queries"
)

// A composition is one statement that is put together from several texts of
// package queries. On PostgreSQL its values are bound, because the driver keeps
// every text that it has seen. Elsewhere they are written in.
type composition struct {
	*SQL
	toBind []any
}

func (s *SQL) compose() *composition { return &composition{SQL: s} }

// part returns the named text with the arguments in its placeholders.
func (c *composition) part(name string, args ...any) fragment {
	values := make([]any, len(args))
	for i, arg := range args {
		values[i] = c.value(arg)
	}
	return fragment(c.text(name, values...))
}

// value returns the SQL for a number, a text, a list of numbers or a fragment.
func (c *composition) value(arg any) fragment {
	if c.dialect == queries.Postgres {
		switch v := arg.(type) {
		case int64:
			return fragment(c.text("bound_number", c.bind(v, "bigint")))
		case string:
			return c.bind(v, "text")
		}
	}
	return fragment(c.appendLiteral(nil, arg))
}

func (c *composition) bind(arg any, sqlType string) fragment {
	c.toBind = append(c.toBind, arg)
	return fragment(fmt.Sprintf("$%d::%s", len(c.toBind), sqlType))
}

// isOneOf returns the condition that a column has one of some numbers.
func (c *composition) isOneOf(column fragment, list []int64) fragment {
	switch {
	case len(list) == 1:
		return column + " = " + c.value(list[0])
	case c.dialect == queries.Postgres:
		return column + " = ANY (" + c.bind(c.array(list), "bigint[]") + ")"
	}
	return column + " IN (" + c.value(list) + ")"
}

// keyTable returns a table of up to 500 numbers, whose one column is k.
func (c *composition) keyTable(list []int64) fragment {
	if c.dialect == queries.Postgres {
		return "unnest(" + c.bind(c.array(list), "bigint[]") + ") k"
	}
	selects := make([]fragment, len(list))
	for i, key := range list {
		selects[i] = "SELECT " + c.value(key) + " AS k"
	}
	return "(" + join(selects, " UNION ALL ") + ") wanted"
}

// An optionalKey is a digest that is stored as NULL if it is zero.
type optionalKey int64

// rows returns the source of an INSERT. Each field is a string, an int64 or an optionalKey.
func (c *composition) rows(rows [][]any) fragment {
	if c.dialect == queries.Postgres {
		return c.rowsAsArrays(rows)
	}
	b := []byte("VALUES ")
	for _, row := range rows {
		b = append(b, '(')
		for _, field := range row {
			b = c.appendField(b, field, c.appendShortText)
			b = append(b, ',')
		}
		b = append(b[:len(b)-1], ')', ',')
	}
	return fragment(b[:len(b)-1])
}

func (c *composition) rowsAsArrays(rows [][]any) fragment {
	arrays := make([]fragment, len(rows[0]))
	var b []byte
	for i, first := range rows[0] {
		b = append(b[:0], postgresArray.open)
		for _, row := range rows {
			b = c.appendField(b, row[i], appendQuoted)
			b = append(b, ',')
		}
		b[len(b)-1] = postgresArray.close
		sqlType := "bigint[]"
		if _, isText := first.(string); isText {
			sqlType = "text[]"
		}
		arrays[i] = c.bind(string(b), sqlType)
	}
	return "SELECT * FROM unnest(" + join(arrays, ", ") + ")"
}

func (c *composition) appendField(b []byte, field any, appendText textAppender) []byte {
	switch v := field.(type) {
	case string:
		return appendText(b, readable(v, c.asciiOnly))
	case optionalKey:
		if v == 0 {
			return append(b, "null"...)
		}
		return strconv.AppendInt(b, int64(v), 10)
	}
	return c.appendLiteral(b, field)
}

// appendShortText spares the server the decoding of the many texts that are empty.
func (c *composition) appendShortText(b []byte, text string) []byte {
	if text == "" {
		return append(b, "''"...)
	}
	return c.appendText(b, text)
}

func join(parts []fragment, separator string) fragment {
	texts := make([]string, len(parts))
	for i, part := range parts {
		texts[i] = string(part)
	}
	return fragment(strings.Join(texts, separator))
}

// write runs the named statement, whose arguments may be parts of the composition.
func (c *composition) write(ctx context.Context, name string, args ...any) error {
	text := c.part(name, args...)
	return c.retry(ctx, name, string(text), func(ctx context.Context, on runner, text string) error {
		_, err := on.ExecContext(ctx, text, c.toBind...)
		return err
	})
}

// read is like [query], for a statement whose arguments may be parts of a composition.
func read[T any](ctx context.Context, c *composition, fields func(*T) []any, name string, args ...any) ([]T, error) {
	text := c.part(name, args...)
	var all []T
	err := c.retry(ctx, name, string(text), func(ctx context.Context, on runner, text string) error {
		rows, err := on.QueryContext(ctx, text, c.toBind...)
		if err != nil {
			return err
		}
		defer rows.Close()
		all, err = scanAll(rows, fields)
		return err
	})
	return all, err
}
