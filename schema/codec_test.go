package schema

import (
	"bytes"
	"fmt"
	"math"
	"reflect"
	"runtime"
	"strings"
	"testing"
)

// allocated counts the whole process's bytes, so its callers do not run in parallel.
func allocated(do func()) uint64 {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	do()
	runtime.ReadMemStats(&after)
	return after.TotalAlloc - before.TotalAlloc
}

// within puts a value in a map, under one key.
func within(key, value string) []byte { return fmt.Appendf(nil, "\x81%s%s", must(Marshal(key)), value) }

func TestClaimedLengthsAreNotAllocated(t *testing.T) {
	for what, claim := range map[string]string{
		"bytes": "\xc6\x7f\xff\xff\xff", "text": "\xdb\x7f\xff\xff\xff", "an extension": "\xc9\x7f\xff\xff\xff\x01",
		"an array": "\xdd\xff\xff\xff\xff", "a map": "\xdf\xff\xff\xff\xff", "an array within the limit": "\xdc\xff\x00", "half a length": "\xc6\x7f",
	} {
		for _, key := range []string{"header", "rights", "reason", "unknown"} {
			var asEnvelope, asRequest error
			data := within(key, claim)
			if n := allocated(func() {
				_, asEnvelope = Open(data)
				_, asRequest = Unmarshal[RevokeRequest](data)
			}); n > 64<<10 {
				t.Errorf("%s as %s: %d bytes were allocated", what, key, n)
			}
			wantError(t, what, asEnvelope, ErrInvalid)
			wantError(t, what, asRequest, ErrInvalid)
		}
	}
}

// Where it expects a map, the decoder reads on inside an extension, whose body the scan would skip.
func TestAnExtensionCannotHideALength(t *testing.T) {
	data := within("codes", "\xc7\x05\x01\xdf\xff\xff\xff\xff")
	var err error
	if n := allocated(func() { _, err = Unmarshal[Column](data) }); n > 64<<10 {
		t.Errorf("%d bytes were allocated", n)
	}
	wantError(t, "Unmarshal", err, ErrInvalid)
}

func TestLimitsAreExact(t *testing.T) {
	nested := func(depth int) []byte { return within("unknown", strings.Repeat("\x91", depth-1)+"\x00") }
	// The map, its key and the array are values too.
	items := func(n int) []byte { return within("unknown", string(must(Marshal(make([]bool, n-3))))) }
	for what, c := range map[string]struct {
		data []byte
		want error
	}{
		"the deepest": {nested(MaxDepth), nil}, "one deeper": {nested(MaxDepth + 1), ErrInvalid},
		"the most values": {items(MaxItems), nil}, "one more": {items(MaxItems + 1), ErrInvalid},
		"nesting that would overflow the stack": {nested(16 << 20), ErrInvalid},
		"a stray byte":                          {[]byte("\x80\x00"), ErrInvalid},
		"the unused code":                       {within("unknown", "\xc1"), ErrInvalid},
	} {
		_, err := Unmarshal[Empty](c.data)
		wantError(t, what, err, c.want)
	}
}

// One byte of input can stand for a whole struct, which is the most that a message can cost.
func TestTheCostliestMessageIsBounded(t *testing.T) {
	data := within("deployment", string(within("columns", "\xdc\xff\xf0"+strings.Repeat("\x80", 0xfff0))))
	var created DeploymentCreated
	n := allocated(func() { created = must(Unmarshal[DeploymentCreated](data)) })
	if len(created.Deployment.Columns) != 0xfff0 || n > 16<<20 {
		t.Errorf("%d columns took %d bytes", len(created.Deployment.Columns), n)
	}
}

func TestScanKnowsEveryTypeOfValue(t *testing.T) {
	values := []any{nil, true, float32(1), 1.5, -1, -100, -1000, -100000, math.MinInt64, 200, 1000, 100000, uint64(math.MaxUint64)}
	for _, n := range []int{0, 15, 16, 31, 32, 255, 256} {
		entries := map[string]string{}
		for i := range n {
			entries[fmt.Sprint(i)] = ""
		}
		values = append(values, strings.Repeat("x", n), make([]byte, n), make([]int, n), entries)
	}
	encoded := []string{"\xc6\x00\x00\x00\x01a", "\xdb\x00\x00\x00\x01a", "\xdd\x00\x00\x00\x01\x00", "\xdf\x00\x00\x00\x01\x00\x00"}
	for _, v := range values {
		encoded = append(encoded, string(must(Marshal(v))))
	}
	for _, data := range encoded {
		wantError(t, fmt.Sprintf("%.8x", data), scan([]byte(data)), nil)
		for cut := range len(data) {
			wantError(t, fmt.Sprintf("%d bytes of %.8x", cut, data), scan([]byte(data[:cut])), ErrInvalid)
		}
	}
}

func TestAnErrorNeverQuotesTheMessage(t *testing.T) {
	_, err := Unmarshal[ReadRequest](within("version", "\xa6secret"))
	if err == nil || strings.Contains(err.Error(), "secret") {
		t.Errorf("got %v", err)
	}
}

func TestEqualMessagesGiveEqualBytes(t *testing.T) {
	column := Column{Codes: map[string]string{"a": "1", "b": "2", "c": "3", "d": "4", "e": "5"}}
	for first, i := must(Marshal(column)), 0; i < 20; i++ {
		if !bytes.Equal(must(Marshal(column)), first) {
			t.Fatal("the order of a map shows in the bytes")
		}
	}
}

func TestBlobChunksCoverTheData(t *testing.T) {
	for size, chunks := range map[int64]int{1: 1, MinChunk: 1, MinChunk + 1: 2, 3 * MinChunk: 3} {
		blob, end := NewBlob(make([]byte, size), MinChunk), int64(0)
		wantError(t, "Check", blob.Check(size), nil)
		for i := range blob.Chunks() {
			from, to := blob.Span(i)
			if from != end {
				t.Errorf("chunk %d of %d bytes starts at %d", i, size, from)
			}
			end = to
		}
		if blob.Chunks() != chunks || end != size {
			t.Errorf("%d bytes make %d chunks, which end at %d", size, blob.Chunks(), end)
		}
	}
	for _, blob := range []Blob{{Size: 0, Chunk: MinChunk}, {Size: 101, Chunk: MinChunk}, {Size: 1, Chunk: MinChunk - 1}, {Size: 1, Chunk: MaxMessage + 1}} {
		wantError(t, fmt.Sprint(blob), blob.Check(100), ErrInvalid)
	}
}

func TestBatchLimits(t *testing.T) {
	longest := Batch{IDs: []string{strings.Repeat("é", MaxRecordID/2)}, Ciphertext: []byte{1}}
	data := must(longest.MarshalBinary())
	if int64(len(data)) != MaxBatchBytes(1, 1) || !reflect.DeepEqual(must(ParseBatch(data)), longest) {
		t.Errorf("the longest identifier takes %d bytes, or does not come back", len(data))
	}
	for _, id := range []string{"\xff", longest.IDs[0] + "x"} {
		_, err := Batch{IDs: []string{id}}.MarshalBinary()
		wantError(t, "a bad identifier", err, ErrInvalid)
	}
	for what, data := range map[string]string{
		"a later format": "EHRB\x02\x00\x00\x00\x00", "no count": "EHRB\x01\x00", "a huge count": "EHRB\x01\xff\xff\xff\xff\x00\x00",
		"more records than bytes": "EHRB\x01\x00\x01\x00\x00\x00\x00", "a cut identifier": "EHRB\x01\x00\x00\x00\x01\x00\x05ab",
		"not UTF-8": "EHRB\x01\x00\x00\x00\x01\x00\x01\xff", "a long identifier": "EHRB\x01\x00\x00\x00\x01\x01\x01" + strings.Repeat("x", 257),
	} {
		input := []byte(data)
		var err error
		if n := allocated(func() { _, err = ParseBatch(input) }); n > 64<<10 {
			t.Errorf("%s: %d bytes were allocated", what, n)
		}
		wantError(t, what, err, ErrInvalid)
	}
}
