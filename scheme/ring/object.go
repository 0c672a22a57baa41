package ring

import (
	"fmt"
	"log/slog"

	"github.com/ehrshare/ehrshare/internal/encoding/frame"
	"github.com/ehrshare/ehrshare/scheme"
)

// object is the part that all keys, ciphertexts and broadcasts share. Each is
// held as its encoded body, which never changes: the kernels read packed rows
// directly, so an object in memory is no larger than on the wire.
type object struct {
	header frame.Header

	// body is a function so that reflection cannot reach the bytes. fmt skips
	// Format on a value that it finds in an unexported field.
	body func() []byte
}

func (s *suite) newObject(kind frame.Kind, epoch scheme.Epoch, body []byte) object {
	return object{header: s.header(kind, epoch), body: func() []byte { return body }}
}

func (o object) MarshalBinary() ([]byte, error) { return o.AppendBinary(nil) }

func (o object) AppendBinary(b []byte) ([]byte, error) {
	return frame.Append(b, o.header, o.body()), nil
}

var kindNames = map[frame.Kind]string{
	frame.Parameters:      "set of parameters",
	frame.MasterSecretKey: "master secret key",
	frame.MasterPublicKey: "master public key",
	frame.GroupSecretKey:  "group secret key",
	frame.GroupPublicKey:  "group public key",
	frame.UserKey:         "user key",
	frame.FunctionKey:     "function key",
	frame.Ciphertext:      "ciphertext",
	frame.UpdateKey:       "update key",
	frame.UpdateInfo:      "update broadcast",
	frame.Projection:      "projection",
}

// String names the object and shows nothing of its contents.
func (o object) String() string {
	if version := o.header.Epoch.Version; version != 0 {
		return fmt.Sprintf("ring %s (version %d)", kindNames[o.header.Kind], version)
	}
	return "ring " + kindNames[o.header.Kind]
}

func (o object) Format(f fmt.State, _ rune) { fmt.Fprint(f, o.String()) }
func (o object) LogValue() slog.Value       { return slog.StringValue(o.String()) }
func (o object) parametersID() [16]byte     { return o.header.Parameters }

// field returns the 32 bytes at the given position among a body's leading keys and hashes.
func (o object) field(position int) [32]byte { return [32]byte(o.body()[32*position:]) }

// versioned is an object that belongs to one version.
type versioned struct{ object }

func (v versioned) Epoch() scheme.Epoch { return v.header.Epoch }

// own sets *dst to arg if arg is of that type and was made under s's parameters.
func own[T interface{ parametersID() [16]byte }](s *suite, dst *T, arg scheme.Object) error {
	typed, ok := arg.(T)
	if !ok {
		return fmt.Errorf("%w: a key or ciphertext is missing, or is not of the ring suite", scheme.ErrForeign)
	}
	if typed.parametersID() != s.id {
		return fmt.Errorf("%w: the %v belongs to another deployment or other parameters", scheme.ErrForeign, arg)
	}
	*dst = typed
	return nil
}

// sameEpoch checks that o belongs to the epoch that other needs of it.
func sameEpoch(o, other versioned, want scheme.Epoch) error {
	switch got := o.Epoch(); {
	case got.Version != want.Version:
		return fmt.Errorf("%w: the %s is at version %d, and the %s needs version %d", scheme.ErrVersion,
			kindNames[o.header.Kind], got.Version, kindNames[other.header.Kind], want.Version)
	case got.Group != want.Group:
		return fmt.Errorf("%w: the %s and the %s come from different groups", scheme.ErrVersion,
			kindNames[o.header.Kind], kindNames[other.header.Kind])
	}
	return nil
}

// previous returns the epoch before v's, for the kinds whose body starts with that group's hash.
func (v versioned) previous() scheme.Epoch {
	return scheme.Epoch{Version: v.Epoch().Version - 1, Group: v.field(0)}
}
