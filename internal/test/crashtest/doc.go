// Package crashtest tests packages mmapfilter and recovery together, through their
// public functions, against power cuts, kills, failing calls and damaged files.
// It has only tests.
package crashtest
