// Package pictures makes the manual's pictures, in "make pictures". It is a test
// with the build tag "pictures", because the browser's helpers are for tests.
package pictures
