package schema

import (
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/hex"
	"slices"
)

// Format is the version of the envelope.
const Format = 1

const signingContext = "ehrshare/1"

// Header says who sent a payload, where to and what it is. It is signed.
type Header struct {
	// Subject is the subject that the message was sent to, or for a reply, its request's.
	Subject string `json:"subject"`
	Kind    Kind   `json:"kind"`
	Sender  string `json:"sender"`
	// Time is the sender's clock in Unix milliseconds. No check depends on it.
	Time int64 `json:"time"`
	// ID is the same on every copy of one event. A request's is new on each
	// attempt, and its reply repeats it.
	ID string `json:"id"`

	// Entry numbers the ledger's entries from 1, and Previous is the Hash of the entry before.
	Entry    uint64 `json:"entry,omitempty"`
	Previous string `json:"previous,omitempty"`

	// Required marks a ledger entry that a service may not pass over. One that does
	// not know its kind must stop. A consumer may pass over any.
	Required bool `json:"required,omitempty"`
	// Challenge is a short-lived value that a service hands out in its replies
	// and demands in requests. It is what keeps a request from being replayed.
	Challenge string `json:"challenge,omitempty"`
	// Call is the same on every attempt of one request. A service passes over an
	// attempt while it is still at work on an earlier one.
	Call string `json:"call,omitempty"`
}

// Envelope is a message as it travels. Open gives one whose signature is still to be checked.
type Envelope struct {
	Header  Header
	Payload []byte // msgpack

	signed    []byte
	signature []byte
}

// wireEnvelope keeps the header and payload as bytes, so that a signature is
// checked over what was sent and never over a second encoding.
type wireEnvelope struct {
	Format    int    `json:"v"`
	Header    []byte `json:"header"`
	Payload   []byte `json:"payload"`
	Signature []byte `json:"signature"`
}

// signedBytes is "ehrshare/1" ‖ SHA-256(header) ‖ SHA-256(payload).
func (w *wireEnvelope) signedBytes() []byte {
	header := sha256.Sum256(w.Header)
	payload := sha256.Sum256(w.Payload)
	return slices.Concat([]byte(signingContext), header[:], payload[:])
}

// Sign encodes a payload under its header and signs both.
func Sign[T any](key ed25519.PrivateKey, header Header, payload T) ([]byte, error) {
	encodedHeader, err := Marshal(header)
	if err != nil {
		return nil, err
	}
	encodedPayload, err := Marshal(payload)
	if err != nil {
		return nil, err
	}
	w := wireEnvelope{Format: Format, Header: encodedHeader, Payload: encodedPayload}
	w.Signature = ed25519.Sign(key, w.signedBytes())
	return Marshal(w)
}

// Open decodes an envelope. Trust nothing in it until Verify has passed.
func Open(data []byte) (*Envelope, error) {
	if len(data) > MaxMessage {
		return nil, ErrInvalid.Withf("the message has %d bytes, and the limit is %d", len(data), MaxMessage)
	}
	w, err := Unmarshal[wireEnvelope](data)
	if err != nil {
		return nil, err
	}
	if w.Format != Format {
		return nil, ErrInvalid.Withf("the envelope has format %d, and this ehrshare reads format %d", w.Format, Format)
	}
	header, err := Unmarshal[Header](w.Header)
	if err != nil {
		return nil, err
	}
	if max(len(header.Sender), len(header.ID), len(header.Kind), len(header.Call)) > MaxName {
		return nil, ErrInvalid.Withf("the sender, kind, id or call is longer than %d bytes", MaxName)
	}
	return &Envelope{Header: header, Payload: w.Payload, signed: w.signedBytes(), signature: w.Signature}, nil
}

// Verify checks that sender signed the envelope for the given subject.
func (e *Envelope) Verify(sender Party, subject string) error {
	if e.Header.Sender != sender.Name || len(sender.SigningKey) != ed25519.PublicKeySize ||
		!ed25519.Verify(sender.SigningKey, e.signed, e.signature) {
		return ErrUnauthenticated.Withf("the message is not signed by %q", sender.Name)
	}
	if e.Header.Subject != subject {
		return ErrUnauthenticated.Withf("%q signed the message for another subject", sender.Name)
	}
	return nil
}

// Hash is the SHA-256 of the signed bytes, in hex. It links the ledger's entries.
func (e *Envelope) Hash() string {
	sum := sha256.Sum256(e.signed)
	return hex.EncodeToString(sum[:])
}
