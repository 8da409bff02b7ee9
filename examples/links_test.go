package examples_test

import (
	"fmt"
	"io/fs"
	"os"
	"path"
	"regexp"
	"strings"
	"testing"
)

var (
	codeBlock  = regexp.MustCompile("(?s)```.*?```")
	codeSpan   = regexp.MustCompile("`[^`\n]*`")
	linkTarget = regexp.MustCompile(`\]\(([^)\s]+)\)`)
	heading    = regexp.MustCompile(`(?m)^#+ +(.*?)\s*$`)
	// GitHub leaves these characters out of a heading's anchor.
	notInAnchor = regexp.MustCompile(`[^\pL\pN _-]`)
)

func TestEveryLinkInTheManualResolves(t *testing.T) {
	repository := os.DirFS("..")
	pages := []string{"README.md"}
	for _, pattern := range []string{"docs/*.md", "examples/*/README.md"} {
		found, err := fs.Glob(repository, pattern)
		must(t, err)
		pages = append(pages, found...)
	}

	for _, page := range pages {
		for _, link := range linksIn(t, page) {
			if _, err := fs.Stat(repository, link.file); err != nil {
				t.Errorf("%s links to %s, which does not exist", page, link.file)
			} else if link.anchor != "" && !anchorsIn(t, link.file)[link.anchor] {
				t.Errorf("%s links to %s#%s, and that page has no such heading", page, link.file, link.anchor)
			}
		}
	}
}

func TestREADMELinksToEveryPage(t *testing.T) {
	linked := map[string]bool{}
	for _, link := range linksIn(t, "README.md") {
		linked[link.file] = true
	}
	pages, err := fs.Glob(os.DirFS(".."), "docs/*.md")
	must(t, err)
	if len(pages) == 0 {
		t.Fatal("docs has no pages")
	}
	for _, page := range pages {
		if !linked[page] {
			t.Errorf("the README has no link to %s", page)
		}
	}
}

// A link leads to a file, named from the top of the repository, and perhaps to a heading there.
type link struct{ file, anchor string }

// linksIn returns a page's links to the repository's own files.
func linksIn(t *testing.T, page string) []link {
	t.Helper()
	prose := codeSpan.ReplaceAllString(codeBlock.ReplaceAllString(read(t, page), ""), "")
	var links []link
	for _, match := range linkTarget.FindAllStringSubmatch(prose, -1) {
		if strings.Contains(match[1], ":") {
			continue // another site
		}
		relative, anchor, _ := strings.Cut(match[1], "#")
		file := page
		if relative != "" {
			file = path.Join(path.Dir(page), relative)
		}
		links = append(links, link{file: file, anchor: anchor})
	}
	return links
}

// anchorsIn returns the anchors that GitHub gives a page's headings.
func anchorsIn(t *testing.T, page string) map[string]bool {
	t.Helper()
	anchors := map[string]bool{}
	for _, match := range heading.FindAllStringSubmatch(codeBlock.ReplaceAllString(read(t, page), ""), -1) {
		words := notInAnchor.ReplaceAllString(strings.ToLower(match[1]), "")
		base := strings.ReplaceAll(words, " ", "-")
		anchor := base
		for n := 1; anchors[anchor]; n++ {
			anchor = fmt.Sprintf("%s-%d", base, n) // a repeated heading gets a number
		}
		anchors[anchor] = true
	}
	return anchors
}
