package main

import (
	"archive/tar"
	"bytes"
	"cmp"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"
)

// The earlier version gets another module path, so that one program can have both.
const (
	modulePath = "github.com/graveyard-filter/graveyard"
	beforePath = "graveyard.invalid/before"
)

func newVersus(b *bench) *cobra.Command {
	var tags string
	cmd := &cobra.Command{
		Use:   "versus COMMIT",
		Short: "Compare the checkout with an earlier commit, in one process",
		Long: `versus builds one program from the checkout and from COMMIT. The two take turns of 16,000
operations, so the machine's noise hits both alike. Run it within the checkout. It needs
git and go, and passes GODEBUG on.`,
		Example: "  gfbench versus HEAD\n  GODEBUG=cpu.avx512bw=off gfbench versus main\n  gfbench versus main --tags purego",
		Args:    cobra.ExactArgs(1),
		RunE: func(_ *cobra.Command, args []string) error {
			return b.run([]func(*bench) error{func(b *bench) error { return compareVersions(b, args[0], tags) }})
		},
	}
	cmd.Flags().StringVar(&tags, "tags", "", "build both with these `TAGS`")
	return cmd
}

func compareVersions(b *bench, commit, tags string) error {
	scratch, err := filepath.Abs(b.scratch)
	if err != nil {
		return err
	}
	program, err := buildVersus(scratch, commit, tags)
	if err != nil {
		return err
	}
	s, works, progress := samples{}, []string(nil), newProgress("both versions", b.rounds)
	for range b.rounds { // each in a new process, whose memory lies elsewhere
		dir := filepath.Join(scratch, "run")
		text, err := output(exec.Command(program, dir, strconv.Itoa(b.size(3, 100))))
		rows, csvErr := csv.NewReader(bytes.NewReader(text)).ReadAll()
		if err := cmp.Or(err, csvErr, os.RemoveAll(dir)); err != nil {
			return err
		}
		for _, row := range rows {
			ns, err := strconv.ParseFloat(row[2], 64)
			if err != nil {
				return err
			}
			s.add(ns, row[0], row[1])
			if !slices.Contains(works, row[0]) {
				works = append(works, row[0])
			}
		}
		progress()
	}
	r := newReport("work", "before ns", "now ns", "now over before")
	for _, work := range works {
		r.add([]string{work}, s.median(work, "before"), s.median(work, "now"), s.ratio([]string{work, "now"}, []string{work, "before"}))
	}
	return b.show("versus", r)
}

// buildVersus builds the program in the folder versus, with a commit for its earlier version.
func buildVersus(scratch, commit, tags string) (program string, _ error) {
	top, err := output(exec.Command("git", "rev-parse", "--show-toplevel"))
	if err != nil {
		return "", err
	}
	checkout := strings.TrimSpace(string(top))
	benchModule, before := filepath.Join(checkout, "cmd", "gfbench"), filepath.Join(scratch, "before")
	subject, err := os.ReadFile(filepath.Join(benchModule, "versus", "subject", "subject.go"))
	if err != nil {
		return "", err
	}
	work, overlay, opener := filepath.Join(scratch, "go.work"), filepath.Join(scratch, "overlay.json"), filepath.Join(scratch, "before.go")
	if err := cmp.Or(
		extract(checkout, commit, before),
		writeRenamed(filepath.Join(before, "subject", "subject.go"), subject),
		os.WriteFile(opener, fmt.Appendf(nil, "package main\nimport %q\nvar openBefore = subject.Open\n", beforePath+"/subject"), 0o666),
		os.WriteFile(overlay, fmt.Appendf(nil, `{"Replace": {%q: %q}}`, filepath.Join(benchModule, "versus", "before.go"), opener), 0o666),
		os.WriteFile(work, fmt.Appendf(nil, "go 1.26.0\nuse %q\nuse %q\n", benchModule, before), 0o666),
	); err != nil {
		return "", err
	}
	program = filepath.Join(scratch, "versus.exe")
	build := exec.Command("go", "build", "-buildvcs=false", "-tags", tags, "-overlay", overlay, "-o", program, "./versus")
	build.Dir, build.Env = benchModule, append(os.Environ(), "GOWORK="+work, "GOFLAGS=")
	_, err = output(build)
	return program, err
}

// extract writes the source of a commit to a folder.
func extract(checkout, commit, dir string) error {
	archive, err := output(exec.Command("git", "-C", checkout, "archive", "--end-of-options", commit, "*.go", "*.s", "*.h", "go.mod", "go.sum"))
	if err != nil {
		return err
	}
	for files := tar.NewReader(bytes.NewReader(archive)); ; {
		file, err := files.Next()
		switch {
		case errors.Is(err, io.EOF):
			return nil
		case err != nil:
			return err
		case file.Typeflag != tar.TypeReg || !filepath.IsLocal(file.Name):
			continue
		}
		text, err := io.ReadAll(files)
		if err := cmp.Or(err, writeRenamed(filepath.Join(dir, file.Name), text)); err != nil {
			return err
		}
	}
}

// writeRenamed writes a source file of the earlier version.
func writeRenamed(path string, text []byte) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o777); err != nil {
		return err
	}
	return os.WriteFile(path, bytes.ReplaceAll(text, []byte(modulePath), []byte(beforePath)), 0o666)
}

// output runs a command, and passes its complaints on.
func output(cmd *exec.Cmd) ([]byte, error) {
	cmd.Stderr = os.Stderr
	text, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("%s: %w", cmd, err)
	}
	return text, nil
}
