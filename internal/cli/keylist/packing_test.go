package keylist

import (
	"archive/tar"
	ziparchive "archive/zip"
	"bytes"
	"compress/gzip"
	"compress/zlib"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/klauspost/compress/zstd"

	"github.com/graveyard-filter/graveyard/internal/test/testkit"
)

func sample(t testing.TB, suffix string) []byte {
	data, err := os.ReadFile("testdata/keys." + suffix)
	testkit.Check(t, err)
	return data
}

func plainSample() (text []byte) {
	for i := range 200 {
		text = fmt.Appendf(text, "key-%d\n", i+1)
	}
	return text
}

// packers can pack anything. Those that the standard library lacks have samples instead.
var packers = map[string]func(*bytes.Buffer, []byte) (io.Writer, io.Closer, error){
	"gzip": func(b *bytes.Buffer, _ []byte) (io.Writer, io.Closer, error) {
		w := gzip.NewWriter(b)
		return w, w, nil
	},
	"zlib": func(b *bytes.Buffer, _ []byte) (io.Writer, io.Closer, error) {
		w := zlib.NewWriter(b)
		return w, w, nil
	},
	"zstd": func(b *bytes.Buffer, _ []byte) (io.Writer, io.Closer, error) {
		w, err := zstd.NewWriter(b)
		return w, w, err
	},
	"tar": func(b *bytes.Buffer, data []byte) (io.Writer, io.Closer, error) {
		w := tar.NewWriter(b)
		return w, w, w.WriteHeader(&tar.Header{Name: "keys", Size: int64(len(data))})
	},
	"zip": func(b *bytes.Buffer, _ []byte) (io.Writer, io.Closer, error) {
		archive := ziparchive.NewWriter(b)
		w, err := archive.Create("keys")
		return w, archive, err
	},
}

func pack(t testing.TB, data []byte, innermostFirst ...string) []byte {
	for _, name := range innermostFirst {
		var b bytes.Buffer
		w, closer, err := packers[name](&b, data)
		testkit.Check(t, err)
		_, err = w.Write(data)
		testkit.Check(t, errors.Join(err, closer.Close()))
		data = b.Bytes()
	}
	return data
}

// joined returns the keys of a list as a plain one.
func joined(src io.Reader, o Options) (text []byte, _ error) {
	r, err := NewReader("list", src, o)
	for err == nil {
		var batch Batch
		batch, err = r.Next()
		for _, key := range batch.Keys {
			text = append(append(text, key...), '\n')
		}
	}
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return text, err
}

func readableSamples(t testing.TB) map[string][]byte {
	text := plainSample()
	return map[string][]byte{
		"bzip2": sample(t, "bz2"), "zstd": sample(t, "zst"), "pzstd": sample(t, "pzstd"), "gzip": pack(t, text, "gzip"),
		"gzip twice": pack(t, text, "gzip", "gzip"), "bzip2 in zstd in gzip": pack(t, sample(t, "bz2"), "zstd", "gzip"),
	}
}

func TestPackedListsAreReadWholeOrRefused(t *testing.T) {
	for name, data := range readableSamples(t) {
		two := slices.Concat(data, data)
		if got, err := joined(iotest.OneByteReader(bytes.NewReader(two)), Options{}); err != nil || !bytes.Equal(got, slices.Repeat(plainSample(), 2)) {
			t.Errorf("%s: %d bytes of keys, %v", name, len(got), err)
		}
		for size := 10; size < len(two); size++ { // any less could be a key
			if _, err := joined(bytes.NewReader(two[:size]), Options{}); (err == nil) != (size == len(data)) {
				t.Fatalf("%s twice, cut to %d of %d bytes: %v", name, size, len(two), err)
			}
		}
		if _, err := joined(bytes.NewReader(append(data, "more\n"...)), Options{}); err == nil {
			t.Errorf("%s: text after it was dropped", name)
		}
	}
}

func TestOtherPackingsAreRefusedByName(t *testing.T) {
	text := plainSample()
	cpio := append(fmt.Appendf(nil, "070701%096x%08xkeys\x00\x00", len("keys\x00"), 0), text...)
	for name, data := range map[string][]byte{
		"lz4": sample(t, "lz4"), "xz": sample(t, "xz"), "lzma": sample(t, "lzma"), "7z": sample(t, "7z"), "tar inside bzip2": sample(t, "tar.bz2"),
		"tar": pack(t, text, "tar"), "zip": pack(t, text, "zip"), "zlib": pack(t, text, "zlib"), "cpio": cpio,
	} {
		for _, o := range []Options{{}, {Null: true}, {Hex: true}} {
			for _, outer := range [][]string{nil, {"gzip"}, {"zstd", "gzip"}} {
				if got, err := joined(bytes.NewReader(pack(t, data, outer...)), o); len(got) > 0 || err == nil || !strings.Contains(err.Error(), "packed with "+name) {
					t.Errorf("%s in %v with %+v: %d bytes of keys, %v", name, outer, o, len(got), err)
				}
			}
		}
	}
	if _, err := joined(bytes.NewReader(pack(t, text, slices.Repeat([]string{"gzip"}, 20)...)), Options{}); err == nil {
		t.Error("there is no limit to the depth")
	}
}

func TestKeysThatLookLikeAPacking(t *testing.T) {
	for _, key := range []string{"BZh9", "BZh91AY", "x^2+y^2=z^2", "PK", "LZIP", "P*M", "070701" + strings.Repeat("0", 200), "Rar!", "ustar"} {
		text := strings.Repeat(key+"\n", 200)
		if got, err := joined(strings.NewReader(text), Options{}); err != nil || string(got) != text {
			t.Errorf("%q: %v", key, err)
		}
	}
}

func TestBadHexIsPointedAt(t *testing.T) {
	for line, want := range map[string]string{
		strings.Repeat("ab", 20) + ":12": `ab:12" is not hex: it has ":" in column 41`,
		"abc":                            "it has 3 digits",
		"abé":                            `"é" in column 3`,
		"a0\u00a0":                       "--trim",
	} {
		if _, err := joined(strings.NewReader(line), Options{Hex: true}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: %v", line, err)
		}
	}
}

func FuzzPackings(f *testing.F) {
	for _, data := range readableSamples(f) {
		f.Add(data)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		_, refusal := Vet("list", bytes.NewReader(data), Options{})
		if _, err := joined(bytes.NewReader(data), Options{}); refusal != nil && err == nil {
			t.Fatalf("it is read, but not vetted: %v", refusal)
		}
	})
}
