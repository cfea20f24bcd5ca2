package main

import (
	"bytes"
	"encoding/csv"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"strconv"
	"strings"
)

// missing stands for a figure that does not apply.
var missing = math.NaN()

// A report is a table whose rows have some labels and then some figures.
type report struct{ rows [][]string }

func newReport(headings ...string) *report { return &report{[][]string{headings}} }

func (r *report) add(labels []string, figures ...float64) {
	row := append([]string{}, labels...)
	for _, x := range figures {
		row = append(row, figure(x))
	}
	r.rows = append(r.rows, row)
}

// figure keeps three digits, or all those before the point.
func figure(x float64) string {
	switch {
	case math.IsNaN(x):
		return ""
	case x == 0:
		return "0"
	}
	return strconv.FormatFloat(x, 'f', max(2-int(math.Floor(math.Log10(math.Abs(x)))), 0), 64)
}

// save writes the report as NAME.csv.
func (b *bench) save(name string, r *report) error {
	var text bytes.Buffer
	if err := csv.NewWriter(&text).WriteAll(r.rows); err != nil {
		return err
	}
	return os.WriteFile(filepath.Join(b.out, name+".csv"), text.Bytes(), 0o666)
}

// show also prints it, as Markdown.
func (b *bench) show(name string, r *report) error {
	widths := make([]int, len(r.rows[0]))
	for _, row := range r.rows {
		for i, cell := range row {
			widths[i] = max(widths[i], len(cell))
		}
	}
	fmt.Printf("\n%s\n\n", name)
	for n, row := range r.rows {
		var line, rule string
		for i, cell := range row {
			line += fmt.Sprintf("| %-*s ", widths[i], cell)
			rule += "|" + strings.Repeat("-", widths[i]+2)
		}
		fmt.Println(line + "|")
		if n == 0 {
			fmt.Println(rule + "|")
		}
	}
	return b.save(name, r)
}
