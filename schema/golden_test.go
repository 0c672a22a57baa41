package schema

import (
	"bytes"
	"encoding/json"
	"errors"
	"io/fs"
	"os"
	"reflect"
	"slices"
	"testing"

	"github.com/vmihailenco/msgpack/v5"
)

// goldenFile only grows: what one release has sent, every later one must read.
const goldenFile = "testdata/golden.jsonl"

// golden is one line of goldenFile. Bytes are in base64.
type golden struct {
	Name       string          `json:"name"`
	Header     Header          `json:"header"`
	Payload    json.RawMessage `json:"payload"`
	SigningKey []byte          `json:"signing_key"`
	Hash       string          `json:"hash"`
	Message    []byte          `json:"message"`
}

func readGolden(t testing.TB) (all []golden) {
	t.Helper()
	data, err := os.ReadFile(goldenFile)
	if err != nil && (!*update || !errors.Is(err, fs.ErrNotExist)) {
		t.Fatal(err)
	}
	for line := range bytes.Lines(data) {
		var g golden
		if err := json.Unmarshal(line, &g); err != nil {
			t.Fatal(err)
		}
		all = append(all, g)
	}
	return all
}

func TestGoldenMessagesPinWhatIsSent(t *testing.T) {
	pinned := readGolden(t)
	for _, s := range samples() {
		message := s.signed()
		if slices.ContainsFunc(pinned, func(g golden) bool { return g.Name == s.name && bytes.Equal(g.Message, message) }) {
			continue
		}
		if !*update {
			t.Errorf("the bytes of %s are new; if that is meant, add them with `go test ./schema -update`", s.name)
			continue
		}
		g := golden{s.name, s.header, must(json.Marshal(s.payload.Interface())), partyOf(Role(s.header.Sender)).SigningKey, must(Open(message)).Hash(), message}
		file := must(os.OpenFile(goldenFile, os.O_APPEND|os.O_CREATE|os.O_WRONLY, 0o644))
		if err := errors.Join(json.NewEncoder(file).Encode(g), file.Close()); err != nil {
			t.Fatal(err)
		}
	}
}

// tree is a value as a reader with no types sees it.
func tree[T any](value T) (generic any) {
	if err := json.Unmarshal(must(json.Marshal(value)), &generic); err != nil {
		panic(err)
	}
	return generic
}

// untyped decodes msgpack into a tree, without this package's decoder.
func untyped(data []byte) any {
	return tree(must(msgpack.NewDecoder(bytes.NewReader(data)).DecodeInterface()))
}

// covers reports whether got has all of want. It may have more fields.
func covers(got, want any) bool {
	switch want := want.(type) {
	case map[string]any:
		fields, ok := got.(map[string]any)
		for name, value := range want {
			ok = ok && covers(fields[name], value)
		}
		return ok
	case []any:
		items, ok := got.([]any)
		return ok && slices.EqualFunc(items, want, covers)
	}
	return got == want
}

func TestGoldenMessagesStillDecode(t *testing.T) {
	types := map[string]reflect.Type{}
	for _, s := range samples() {
		types[s.name] = s.payload.Type()
	}
	for _, g := range readGolden(t) {
		t.Run(g.Name, func(t *testing.T) {
			env, err := Open(g.Message)
			if err != nil || types[g.Name] == nil {
				t.Fatalf("it is no longer known: %v", err)
			}
			if err := env.Verify(Party{Name: g.Header.Sender, SigningKey: g.SigningKey}, g.Header.Subject); err != nil || env.Header != g.Header || env.Hash() != g.Hash {
				t.Errorf("got the header %+v, the hash %s and the error %v", env.Header, env.Hash(), err)
			}
			if payload, err := decode(types[g.Name], env.Payload); err != nil || !covers(tree(payload.Interface()), tree(g.Payload)) {
				t.Errorf("got %+v, %v; want %s", payload, err, g.Payload)
			}
			if got := untyped(env.Payload); !reflect.DeepEqual(got, tree(g.Payload)) {
				t.Errorf("its msgpack holds %v, and its JSON %s", got, g.Payload)
			}
			if string(g.Header.Kind) == g.Name && g.Header.Kind != KindError {
				_, _, err := demo.OpenEvent(g.Header.Subject, g.Message)
				wantError(t, "OpenEvent", err, nil)
			}
		})
	}
}

func TestGoldenBatch(t *testing.T) {
	const stored = "EHRB\x01\x00\x00\x00\x02\x00\x02p1\x00\x00secret"
	batch := Batch{IDs: []string{"p1", ""}, Ciphertext: []byte("secret")}
	if got := must(batch.MarshalBinary()); string(got) != stored {
		t.Errorf("it encodes as %q", got)
	}
	if got, err := ParseBatch([]byte(stored)); err != nil || !reflect.DeepEqual(got, batch) {
		t.Errorf("it decodes as %q, %v", got, err)
	}
}
