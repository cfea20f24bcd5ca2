// Package pebbletest gives the adapters for Pebble v1 and v2 the same tests, on
// real stores and on single filter blocks. It has only tests.
//
// It is a module of its own, since the library's go.mod must not require Pebble v2.
// Package moduletest runs it as part of the library's tests.
package pebbletest
