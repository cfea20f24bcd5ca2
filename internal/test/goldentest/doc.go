// Package goldentest proves that the files under testdata, which releases wrote,
// still open whole, and that docs/format.md describes them. It has only tests.
package goldentest
