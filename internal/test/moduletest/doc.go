// Package moduletest has the tests that need another go.mod than the library's: it
// runs those of package pebbletest, and imports the library as a stranger would. It
// has only tests.
package moduletest
