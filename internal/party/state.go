package party

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/ehrshare/ehrshare/internal/encoding/wire"
	"github.com/ehrshare/ehrshare/internal/system/atomicfile"
	"github.com/ehrshare/ehrshare/schema"
)

// A state file is "EHRF", the format (1 byte), the SHA-256 of the rest, and msgpack.
const (
	stateMagic  = "EHRF"
	stateHeader = len(stateMagic) + 1 + sha256.Size
)

func (f *Folder) statePath(name string) string { return filepath.Join(f.Dir, stateFolder, name) }

// LoadState reads one state file. A file that is absent is not an error, but a damaged one is.
func LoadState[T any](f *Folder, name string) (value T, found bool, err error) {
	path := f.statePath(name)
	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return value, false, nil
	}
	if err != nil {
		return value, false, err
	}
	if len(data) < stateHeader || !bytes.HasPrefix(data, []byte(stateMagic)) {
		return value, false, damaged(path, errors.New("it is cut short or is not a state file"))
	}
	fileFormat := int(data[len(stateMagic)])
	checksum := data[len(stateMagic)+1 : stateHeader]
	body := data[stateHeader:]
	if fileFormat != format && fileFormat != upgradedFormat {
		return value, false, newerFormat(path, fileFormat, upgradedFormat)
	}
	if sum := sha256.Sum256(body); !bytes.Equal(sum[:], checksum) {
		return value, false, damaged(path, errors.New("its checksum is wrong"))
	}
	value, err = schema.Unmarshal[T](body)
	if err != nil {
		return value, false, damaged(path, err)
	}
	return value, true, nil
}

// StoreState replaces one state file, and returns once it is on disk.
func StoreState[T any](f *Folder, name string, value T) error {
	return storeState(f, name, format, value)
}

func storeState[T any](f *Folder, name string, fileFormat byte, value T) error {
	body, err := wire.Pieces(value)
	if err != nil {
		return err
	}
	sum := sha256.New()
	for _, piece := range body {
		sum.Write(piece)
	}
	header := [][]byte{[]byte(stateMagic), {fileFormat}, sum.Sum(nil)}
	return WriteFile(f.statePath(name), slices.Concat(header, body)...)
}

// RemoveState deletes one state file, if it is there.
func (f *Folder) RemoveState(name string) error {
	if err := os.Remove(f.statePath(name)); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

// ListState names the state files that start with prefix.
func (f *Folder) ListState(prefix string) ([]string, error) {
	entries, err := os.ReadDir(filepath.Join(f.Dir, stateFolder))
	var names []string
	for _, entry := range entries {
		if name := entry.Name(); strings.HasPrefix(name, prefix) && !strings.HasSuffix(name, atomicfile.PartialSuffix) {
			names = append(names, name)
		}
	}
	return names, err
}
