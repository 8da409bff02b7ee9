// Package footprint measures what logins cost a database server: rows, bytes,
// statements and pages. It has only benchmarks, whose figures are in
// docs/scaling.md. Each starts a server of its own:
//
//	go test ./integration/footprint -run '^$' -bench . -benchtime 1x -timeout 1h
package footprint
