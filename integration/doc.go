// Package integration holds the behaviour suite: tests of the public API, on a
// fake clock, that run unchanged on PostgreSQL, MySQL/MariaDB and SQLite.
package integration
