package examples_test

import (
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// The recipes are a module of their own, which "make recipes" tests.
func TestTheRecipesPageQuotesTestedCode(t *testing.T) {
	files, err := filepath.Glob("recipes/*.go")
	must(t, err)
	var code strings.Builder
	for _, file := range files {
		code.WriteString(read(t, filepath.Join("examples", file)))
	}
	quotes := regexp.MustCompile("(?s)```go\n(.*?)```").FindAllStringSubmatch(read(t, "docs/recipes.md"), -1)
	if len(quotes) == 0 {
		t.Fatal("the page has no code")
	}

	for _, quote := range quotes {
		for _, part := range partsOf(quote[1]) {
			if !strings.Contains(code.String(), part) {
				t.Errorf("examples/recipes does not have:\n%s", part)
			}
		}
	}
}

// partsOf returns what must stand in the code, letter for letter. That is the whole
// of a quote of declarations, or else each statement without its comment.
func partsOf(quote string) []string {
	if strings.HasSuffix(quote, "\n}\n") {
		return []string{quote}
	}
	var statements []string
	for line := range strings.Lines(quote) {
		statement, _, _ := strings.Cut(line, "//")
		statements = append(statements, strings.TrimSpace(statement))
	}
	return statements
}
