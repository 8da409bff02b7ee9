package main

import (
	"os"
	"strings"
	"testing"
)

func TestCommittedFileIsCurrent(t *testing.T) {
	committed, err := os.ReadFile("../../browser/search.js")
	if err != nil {
		t.Fatal(err)
	}
	if strings.ReplaceAll(string(committed), "\r\n", "\n") != generate() {
		t.Error("browser/search.js is out of date: run go generate ./sqlthrottle/httpthrottle")
	}
}
