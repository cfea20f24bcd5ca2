// Package scriptkit runs the testscript files of the commands.
package scriptkit

import (
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strconv"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/graveyard-filter/graveyard/mmapfilter"
)

// Run runs the scripts in testdata. They have these commands beside the usual:
//
//	exits CODE PROGRAM ARG...  exec, and expect that exit code
//	keys FILE FROM TO          list the keys key-FROM to key-TO
//	bytes FILE QUOTED          write a Go string literal, without its quotes
//	gzip FILE                  make FILE.gz
//	flip FILE OFFSET           invert a byte
//	truncate FILE SIZE         a negative size counts from the end
//	await FILE                 wait until it exists
//	filter FILE KEYS           make a filter of a list, with room for 200,000 keys
//	crash FILE KEYS            add a list, sync, and leave the log pending
//	hold FILE                  keep a filter open for writing to the script's end
//	golden NAME DIR            copy a folder of golden files
//	link FILE NAME             make a hard link
//	holds FILE KEYS            verify that a filter denies none of a list
func Run(t *testing.T) {
	cmds := map[string]func(*testscript.TestScript, bool, []string){}
	for name, cmd := range commands {
		cmds[name] = func(ts *testscript.TestScript, negated bool, args []string) {
			if err := cmd(script{ts}, args); (err != nil) != negated {
				ts.Fatalf("%s: %v", name, err)
			}
		}
	}
	testscript.Run(t, testscript.Params{Dir: "testdata", Cmds: cmds, RequireExplicitExec: true})
}

var commands = map[string]func(script, []string) error{
	"exits": script.exits, "keys": script.keys, "bytes": script.bytes, "gzip": script.gzip,
	"flip": script.flip, "truncate": script.truncate, "await": script.await, "link": script.link, "golden": script.golden,
	"filter": script.filter, "crash": script.crash, "hold": script.hold, "holds": script.holds,
}

type script struct{ *testscript.TestScript }

func (s script) number(text string) int {
	n, err := strconv.Atoi(text)
	s.Check(err)
	return n
}

func (s script) read(name string) []byte { return []byte(s.ReadFile(name)) }
func (s script) write(name string, data []byte) error {
	return os.WriteFile(s.MkAbs(name), data, 0o666)
}

func (s script) exits(args []string) error {
	code, err := 0, s.Exec(args[1], args[2:]...)
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		code, err = exit.ExitCode(), nil
	}
	if err == nil && code != s.number(args[0]) {
		return fmt.Errorf("the exit code is %d", code)
	}
	return err
}

func (s script) keys(args []string) error {
	var list []byte
	for i, last := s.number(args[1]), s.number(args[2]); i <= last; i++ {
		list = fmt.Appendf(list, "key-%d\n", i)
	}
	return s.write(args[0], list)
}

func (s script) bytes(args []string) error {
	text, err := strconv.Unquote(`"` + args[1] + `"`)
	return errors.Join(err, s.write(args[0], []byte(text)))
}

func (s script) gzip(args []string) error {
	var zipped bytes.Buffer
	w := gzip.NewWriter(&zipped)
	_, err := w.Write(s.read(args[0]))
	return errors.Join(err, w.Close(), s.write(args[0]+".gz", zipped.Bytes()))
}

func (s script) flip(args []string) error {
	data := s.read(args[0])
	data[s.number(args[1])] ^= 0xff
	return s.write(args[0], data)
}

func (s script) truncate(args []string) error {
	data, size := s.read(args[0]), s.number(args[1])
	if size < 0 {
		size += len(data)
	}
	return s.write(args[0], data[:size])
}

func (s script) link(args []string) error { return os.Link(s.MkAbs(args[0]), s.MkAbs(args[1])) }

func (s script) golden(args []string) error {
	return os.CopyFS(s.MkAbs(args[1]), os.DirFS("../../testdata/"+args[0]))
}

func (s script) await(args []string) (err error) {
	for range 6000 {
		if _, err = os.Stat(s.MkAbs(args[0])); err == nil {
			break
		}
		time.Sleep(10 * time.Millisecond)
	}
	return err
}

func (s script) filter(args []string) error {
	f, err := mmapfilter.Create(s.MkAbs(args[0]), mmapfilter.Config{Capacity: 200_000}, nil)
	s.Check(err)
	_, err = f.AddBatch(bytes.Fields(s.read(args[1])))
	return errors.Join(err, f.Close())
}

func (s script) crash(args []string) error {
	name := args[0]
	f, err := mmapfilter.Open(s.MkAbs(name), nil)
	s.Check(err)
	_, err = f.AddBatch(bytes.Fields(s.read(args[1])))
	s.Check(errors.Join(err, f.Sync()))
	file, log := s.read(name), s.read(name+".wal")
	return errors.Join(f.Close(), s.write(name, file), s.write(name+".wal", log))
}

func (s script) hold(args []string) error {
	f, err := mmapfilter.Open(s.MkAbs(args[0]), nil)
	if err == nil {
		s.Defer(func() { s.Check(f.Close()) })
	}
	return err
}

func (s script) holds(args []string) error {
	f, err := mmapfilter.Open(s.MkAbs(args[0]), &mmapfilter.Options{ReadOnly: true})
	if err != nil {
		return err
	}
	for _, key := range bytes.Fields(s.read(args[1])) {
		if !f.MayContain(key) {
			s.Fatalf("false negative for %s", key)
		}
	}
	return f.Close()
}
