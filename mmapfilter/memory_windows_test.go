package mmapfilter_test

import (
	"bytes"
	"os"
	"runtime/debug"
	"testing"
	"unsafe"

	"golang.org/x/sys/windows"

	"github.com/graveyard-filter/graveyard/internal/test/testkit"
	"github.com/graveyard-filter/graveyard/mmapfilter"
)

func workingSetBytes(t *testing.T) int64 {
	debug.FreeOSMemory()
	var counters [11]uintptr // VM_COUNTERS
	check(t, windows.NtQueryInformationProcess(windows.CurrentProcess(), windows.ProcessVmCounters, unsafe.Pointer(&counters), uint32(unsafe.Sizeof(counters)), nil))
	const workingSetSize = 4
	return int64(counters[workingSetSize])
}

func TestReaderOfAPendingLogDoesNotCopyTheFile(t *testing.T) {
	path, keys := tempPath(t), testkit.Keys(0, 20)
	f := create(t, path, mmapfilter.Config{Capacity: 50_000_000}, nil)
	addAll(t, f, keys)
	crashed := crashCopy(t, f, path)
	contents := read(t, crashed)

	before := workingSetBytes(t)
	reader := open(t, crashed, readOnly)
	mustHold(t, reader, keys)
	if grown := workingSetBytes(t) - before; before == 0 || grown > int64(len(contents)/4) {
		t.Errorf("memory grew by %d bytes from %d, for a file of %d", grown, before, len(contents))
	}

	check(t, reader.Close())
	if !bytes.Equal(read(t, crashed), contents) {
		t.Error("the reader has changed the file")
	}
	check(t, os.Truncate(crashed, 0)) // which Windows refuses while any of it is mapped
}
