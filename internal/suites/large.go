package suites

import (
	"encoding"
	"io"
	"runtime/debug"

	"github.com/ehrshare/ehrshare/scheme"
)

// This file handles keys and ciphertexts, which can take hundreds of megabytes, with
// as few copies as the suite allows. With any other suite, or a wrapper, the results are the same.

// copyAvoider is a suite that can work on a large object without a second copy of it.
type copyAvoider interface {
	Adopt(data []byte) (scheme.Object, error)
	WriteUpdateKey(w io.Writer, msk scheme.MasterSecretKey, mpk scheme.MasterPublicKey, gpk, next scheme.GroupPublicKey) error
	CheckUpdateKey(r io.Reader, size int64) (scheme.Epoch, error)
}

// adopting is a suite whose Unmarshal keeps the bytes that it is given, and does not copy them.
type adopting struct {
	scheme.Scheme
	avoider copyAvoider
}

func (a adopting) Unmarshal(data []byte) (scheme.Object, error) { return a.avoider.Adopt(data) }

// Adopt is scheme.Parse for data that does not change while the object is in use.
func Adopt[T scheme.Object](s scheme.Scheme, data []byte) (T, error) {
	if avoider, ok := s.(copyAvoider); ok {
		s = adopting{Scheme: s, avoider: avoider}
	}
	return scheme.Parse[T](s, data)
}

// Append adds an object's encoding to b.
func Append(b []byte, object scheme.Object) ([]byte, error) {
	if appender, ok := object.(encoding.BinaryAppender); ok {
		return appender.AppendBinary(b)
	}
	data, err := object.MarshalBinary()
	return append(b, data...), err
}

// WriteUpdateKey runs UptKeyGen, and writes the key's encoding.
func WriteUpdateKey(s scheme.Scheme, w io.Writer, msk scheme.MasterSecretKey, mpk scheme.MasterPublicKey, gpk, next scheme.GroupPublicKey) error {
	if avoider, ok := s.(copyAvoider); ok {
		return avoider.WriteUpdateKey(w, msk, mpk, gpk, next)
	}
	key, err := s.UptKeyGen(msk, mpk, gpk, next)
	if err != nil {
		return err
	}
	data, err := key.MarshalBinary()
	if err != nil {
		return err
	}
	_, err = w.Write(data)
	return err
}

// CheckUpdateKey reads an update key of size bytes, and keeps only its Epoch.
func CheckUpdateKey(s scheme.Scheme, r io.Reader, size int64) (scheme.Epoch, error) {
	if avoider, ok := s.(copyAvoider); ok {
		return avoider.CheckUpdateKey(r, size)
	}
	data := make([]byte, size)
	if _, err := io.ReadFull(r, data); err != nil {
		return scheme.Epoch{}, err
	}
	key, err := scheme.Parse[scheme.UpdateKey](s, data)
	if err != nil {
		return scheme.Epoch{}, err
	}
	return key.Epoch(), nil
}

// largeObject is the size from which one more copy in memory counts.
const largeObject = 32 << 20

// MakeRoom comes before an object of size bytes is made. If that is large, it first gives
// back the memory of those that have been dropped, which the collector would do only afterwards.
func MakeRoom(size int64) {
	if size >= largeObject {
		debug.FreeOSMemory()
	}
}
