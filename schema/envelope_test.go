package schema

import (
	"bytes"
	"crypto/ed25519"
	"crypto/sha256"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"
)

var bump = VersionBumped{Version: 2, Revoked: []Right{{"lab", "risk"}}}

func TestSignatureIsAsDocumented(t *testing.T) {
	w := must(Unmarshal[wireEnvelope](eventSample(RoleGM, bump).signed()))
	header, payload := sha256.Sum256(w.Header), sha256.Sum256(w.Payload)
	if !ed25519.Verify(demo.GM.SigningKey, slices.Concat([]byte("ehrshare/1"), header[:], payload[:]), w.Signature) {
		t.Error("the signature is over something else")
	}
}

func TestNoBitOfAnEventCanChange(t *testing.T) {
	t.Parallel()
	s := eventSample(RoleGM, bump)
	message := s.signed()
	_, _, err := demo.OpenEvent(s.header.Subject, message)
	wantError(t, "unchanged", err, nil)
	for bit := range 8 * len(message) {
		altered := bytes.Clone(message)
		altered[bit/8] ^= 1 << (bit % 8)
		if _, event, err := demo.OpenEvent(s.header.Subject, altered); err == nil || event != nil || errors.Is(err, ErrUnknownKind) {
			t.Fatalf("with bit %d flipped: got %v, %v", bit, event, err)
		}
	}
}

func TestVerify(t *testing.T) {
	s := eventSample(RoleGM, bump)
	env := must(Open(s.signed()))
	wantError(t, "its sender", env.Verify(demo.GM, s.header.Subject), nil)
	wantError(t, "another subject", env.Verify(demo.GM, s.header.Subject+"x"), ErrUnauthenticated)
	for what, party := range map[string]Party{
		"another key":  {Name: "gm", SigningKey: demo.CA.SigningKey},
		"another name": {Name: "ca", SigningKey: demo.GM.SigningKey},
		"a short key":  {Name: "gm", SigningKey: demo.GM.SigningKey[1:]},
	} {
		wantError(t, what, env.Verify(party, s.header.Subject), ErrUnauthenticated)
	}
}

func TestOpenRefuses(t *testing.T) {
	key, long := keyOf("gm"), strings.Repeat("x", MaxName+1)
	later := must(Unmarshal[wireEnvelope](must(Sign(key, Header{}, Empty{}))))
	later.Format++
	for what, message := range map[string][]byte{
		"nothing":        nil,
		"JSON":           []byte(`{"v":1}`),
		"a later format": must(Marshal(later)),
		"no header":      must(Marshal(wireEnvelope{Format: Format})),
		"a long sender":  must(Sign(key, Header{Sender: long}, Empty{})),
		"a long id":      must(Sign(key, Header{ID: long}, Empty{})),
		"a long kind":    must(Sign(key, Header{Kind: Kind(long)}, Empty{})),
		"too many bytes": must(Sign(key, Header{}, Chunk{make([]byte, MaxMessage)})),
	} {
		_, err := Open(message)
		wantError(t, what, err, ErrInvalid)
	}
}

func TestOnlyItsSendersMaySendAnEvent(t *testing.T) {
	// Written out, so that a change to the package's own table fails here.
	allowed := map[Role]string{
		RoleGM:    "deployment-created enrolled function-defined granted version-bumped reads-closed strict-enabled party-removed party-rekeyed function-retired upi-broadcast request-denied event-rejected copy-refused copy-took-over",
		RoleCA:    "key-issued update-key-issued request-denied event-rejected copy-refused copy-took-over",
		RoleCloud: "batch-stored records-changed records-purged ciphertexts-served reencryption-progress reencryption-failing reencryption-completed request-denied event-rejected copy-refused copy-took-over",
	}
	for _, kind := range EventTypes() {
		for _, role := range []Role{RoleGM, RoleCA, RoleCloud, RoleOperator, RoleWorker, RoleInstitution} {
			var want error
			if allowed[role] == "" {
				want = ErrUnauthenticated
			} else if !slices.Contains(strings.Fields(allowed[role]), string(kind.Zero.Kind())) {
				want = ErrDenied
			}
			s := eventSample(role, kind.Zero)
			_, _, err := demo.OpenEvent(s.header.Subject, s.signed())
			wantError(t, fmt.Sprintf("%s from %s", s.name, role), err, want)
		}
	}
}

func TestOpenEventChecksTheHeader(t *testing.T) {
	n, granted, issued := demo.Namespace(), Granted{Right: Right{"lab", "risk"}}, UpdateKeyIssued{Version: 2}
	for _, c := range []struct {
		what   string
		sample sample
		change func(*Header)
		want   error
	}{
		{"another party's topic", eventSample(RoleGM, granted), func(h *Header) { h.Subject = n.Events(SourceLedger, KindGranted, "registry") }, ErrInvalid},
		{"another deployment", eventSample(RoleGM, granted), func(h *Header) { h.Subject = Namespace("other").EventSubject(RoleGM, granted) }, ErrInvalid},
		{"an entry off the ledger's subjects", eventSample(RoleGM, granted), func(h *Header) { h.Subject = n.Events("gm", KindGranted, "lab") }, ErrInvalid},
		{"an entry with no number", eventSample(RoleGM, granted), func(h *Header) { h.Entry = 0 }, ErrInvalid},
		{"a number on another event", eventSample(RoleGM, UPIBroadcast{}), func(h *Header) { h.Entry = 3 }, ErrInvalid},
		{"another kind than its subject's", eventSample(RoleCA, issued), func(h *Header) { h.Kind = KindKeyIssued }, ErrInvalid},
		{"an entry from the CA", eventSample(RoleCA, issued), func(h *Header) { h.Kind, h.Entry = "later", 3 }, ErrDenied},
	} {
		c.change(&c.sample.header)
		_, _, err := demo.OpenEvent(c.sample.header.Subject, c.sample.signed())
		wantError(t, c.what, err, c.want)
	}
}

func TestUnknownKindIsCheckedAndPassedOver(t *testing.T) {
	h := Header{Subject: demo.Namespace().Events(SourceLedger, "later", "all"), Kind: "later", Sender: "gm", Entry: 7}
	env, event, err := demo.OpenEvent(h.Subject, must(Sign(keyOf("gm"), h, []int{1})))
	if !errors.Is(err, ErrUnknownKind) || event != nil || env == nil || env.Header != h {
		t.Errorf("got %v, %v, %v", env, event, err)
	}
	_, _, err = demo.OpenEvent(h.Subject, must(Sign(keyOf("ca"), h, []int{1})))
	wantError(t, "a forged one", err, ErrUnauthenticated)
}

// extended has fields from a later release after those of a struct.
func extended[T any](message T) []byte {
	data := must(Marshal(message))
	extra := must(Marshal(map[string]any{"later": map[string]any{"list": []any{1.5, nil, true, []byte{1}}}}))
	data[0]++ // the count of a small map
	return append(data, extra[1:]...)
}

func TestUnknownFieldsArePassedOver(t *testing.T) {
	s := eventSample(RoleGM, bump)
	w := wireEnvelope{Format: Format, Header: extended(s.header), Payload: extended(bump)}
	w.Signature = ed25519.Sign(keyOf("gm"), w.signedBytes())
	env, event, err := demo.OpenEvent(s.header.Subject, extended(w))
	if err != nil || env.Header != s.header || !reflect.DeepEqual(event, bump) {
		t.Errorf("got %v, %v", event, err)
	}
}

func TestErrorsKeepTheirCodeAcrossTheWire(t *testing.T) {
	got := must(Unmarshal[Error](must(Marshal(ErrDenied.Withf("%q may not", "lab")))))
	if err := fmt.Errorf("compute: %w", &got); !errors.Is(err, ErrDenied) || errors.Is(err, ErrInvalid) || got.Error() != `"lab" may not` {
		t.Errorf("got %+v", got)
	}
}
