// Package schema is the wire contract of ehrshare: the subjects, the events, the
// requests and the signed msgpack envelope that carries them. It does no I/O.
//
// Field names are the same in msgpack and in JSON. Readers skip the fields and
// the kinds of event that they do not know.
package schema

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"
)

// MaxName is the most bytes in the name of a deployment, party or function.
const MaxName = 128

// CheckName accepts any printable text as a name. what says whose name it is.
func CheckName(what, name string) error {
	switch {
	case name == "":
		return ErrInvalid.Withf("the %s has no name; give it one", what)
	case len(name) > MaxName:
		return ErrInvalid.Withf("the %s's name has %d bytes; shorten it to %d", what, len(name), MaxName)
	case !utf8.ValidString(name) || strings.ContainsFunc(name, unicode.IsControl):
		return ErrInvalid.Withf("the %s's name %q holds a control character or is not UTF-8; use plain text", what, name)
	case name != strings.TrimSpace(name):
		return ErrInvalid.Withf("the %s's name %q starts or ends with a space; remove it", what, name)
	}
	return nil
}

// Token makes a name safe for a subject, a stream or a file name. A name of up
// to 32 of the characters a-z, 0-9 and '-' is its own token. Any other becomes
// its first 16 such characters, with A-Z counted as a-z, then '_', then the
// first 12 bytes of its SHA-256 in hex.
func Token(name string) string {
	kept := strings.Map(func(r rune) rune {
		if 'a' <= r && r <= 'z' || '0' <= r && r <= '9' || r == '-' {
			return r
		}
		if 'A' <= r && r <= 'Z' {
			return r - 'A' + 'a'
		}
		return -1
	}, name)
	if kept == name && name != "" && len(name) <= 32 {
		return name
	}
	sum := sha256.Sum256([]byte(name))
	return kept[:min(len(kept), 16)] + "_" + hex.EncodeToString(sum[:12])
}

// Namespace is a deployment's name. Its methods give the public subjects and streams.
type Namespace string

// Subject joins tokens under the deployment's prefix, "ehrshare.<deployment>".
func (n Namespace) Subject(tokens ...string) string {
	return strings.Join(append([]string{"ehrshare", Token(string(n))}, tokens...), ".")
}

// Resource names one of the deployment's streams, buckets or accounts.
func (n Namespace) Resource(what string) string {
	return "ehrshare_" + Token(string(n)) + "_" + what
}

// EventStream is the stream that keeps every event for good.
func (n Namespace) EventStream() string { return n.Resource("events") }

// PublicBucket is the key-value bucket of public keys and update broadcasts.
// Chunk i of a Blob has the key "<sha256>.<i>".
func (n Namespace) PublicBucket() string { return n.Resource("public") }

// APIPrefix is where parties reach the part of the JetStream API that is open to them.
func (n Namespace) APIPrefix() string { return n.Subject("js") }

// Inbox is the prefix of the only reply subjects that a party may listen on.
func (n Namespace) Inbox(party string) string { return "_INBOX." + n.Subject(Token(party)) }

// Events is a subject of the event stream. Any part may be "*". The source is
// "ledger" for ledger entries, and otherwise the sender's role. The topic is
// the Token of the party or function that the event is about, or "all".
func (n Namespace) Events(source string, kind Kind, topic string) string {
	return n.Subject("events", source, string(kind), topic)
}

// Request is where a party sends an operation. caller is its Token, or "*".
func (n Namespace) Request(op Operation, caller string) string {
	return n.Subject("request", string(op.Service), op.Name, caller)
}

// ConsumerSlots is how many durable consumers an observer or operator may have.
// Slot 0 is made at enrolment, and is an institution's only one.
const ConsumerSlots = 16

// Consumer names one of a party's durable consumers on the event stream. The
// names are fixed so that the broker's permissions can list them.
func Consumer(party string, slot int) string { return fmt.Sprintf("%s__%d", Token(party), slot) }
