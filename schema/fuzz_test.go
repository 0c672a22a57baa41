package schema

import (
	"bytes"
	"crypto/ed25519"
	"errors"
	"reflect"
	"testing"
)

func FuzzOpen(f *testing.F) {
	genuine := map[string]bool{}
	for _, s := range samples() {
		f.Add(s.signed())
		genuine[must(Open(s.signed())).Hash()] = true
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		env, err := Open(data)
		if err != nil {
			wantError(t, "Open", err, ErrInvalid)
		} else if env.Verify(partyOf(Role(env.Header.Sender)), env.Header.Subject) == nil && !genuine[env.Hash()] {
			t.Errorf("a message that nobody signed is accepted: %+v", env.Header)
		}
	})
}

// FuzzOpenEvent signs its input, since a fuzzer would never get past the signature by itself.
func FuzzOpenEvent(f *testing.F) {
	for _, s := range eventSamples() {
		f.Add(must(Marshal(s.header)), must(Open(s.signed())).Payload)
	}
	f.Fuzz(func(t *testing.T, header, payload []byte) {
		h, _ := Unmarshal[Header](header)
		w := wireEnvelope{Format: Format, Header: header, Payload: payload}
		w.Signature = ed25519.Sign(keyOf(h.Sender), w.signedBytes())
		_, event, err := demo.OpenEvent(h.Subject, must(Marshal(w)))
		if _, refused := errors.AsType[*Error](err); refused || errors.Is(err, ErrUnknownKind) {
			return
		}
		if err != nil || event.Kind() != h.Kind || demo.Namespace().EventSubject(Role(h.Sender), event) != h.Subject {
			t.Fatalf("under %+v: got %+v, %v", h, event, err)
		}
	})
}

// FuzzUnmarshal gives each input to the decoder of every request, reply and event.
func FuzzUnmarshal(f *testing.F) {
	types := map[reflect.Type]bool{}
	for _, s := range samples() {
		types[s.payload.Type()] = true
		f.Add(must(Open(s.signed())).Payload)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		for typ := range types {
			value, err := decode(typ, data)
			if err != nil {
				wantError(t, typ.Name(), err, ErrInvalid)
				continue
			}
			// What was read can be sent on, unless writing out its empty fields passes the limit on values.
			encoded := must(Marshal(value.Interface()))
			if again, err := decode(typ, encoded); err != nil && len(encoded) < MaxItems || err == nil && !bytes.Equal(must(Marshal(again.Interface())), encoded) {
				t.Errorf("%s: %+v comes back as %+v, %v", typ.Name(), value, again, err)
			}
		}
	})
}

func FuzzParseBatch(f *testing.F) {
	f.Add(must(Batch{}.MarshalBinary()))
	f.Add(must(Batch{IDs: []string{"p1", "", "病"}, Ciphertext: []byte("secret")}.MarshalBinary()))
	f.Fuzz(func(t *testing.T, data []byte) {
		batch, err := ParseBatch(data)
		if err != nil {
			wantError(t, "ParseBatch", err, ErrInvalid)
		} else if again, err := batch.MarshalBinary(); !bytes.Equal(again, data) {
			t.Errorf("it encodes as %q, %v", again, err)
		}
	})
}
