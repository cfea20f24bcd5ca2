// Package pebbletest gives the adapters for Pebble v1 and v2 the same tests, on
// real stores and on single filter blocks. It has only tests.
package pebbletest
