package party

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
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

func (h *Folder) statePath(name string) string { return filepath.Join(h.Dir, stateFolder, name) }

// LoadState reads one state file. A file that is absent is not an error, but a damaged one is.
func LoadState[T any](h *Folder, name string) (value T, found bool, err error) {
	path := h.statePath(name)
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
	if found := int(data[len(stateMagic)]); found != format && found != upgradedFormat {
		return value, false, newerFormat(path, found, upgradedFormat)
	}
	if sum := sha256.Sum256(data[stateHeader:]); !bytes.Equal(sum[:], data[stateHeader-sha256.Size:stateHeader]) {
		return value, false, damaged(path, errors.New("its checksum is wrong"))
	}
	if value, err = schema.Unmarshal[T](data[stateHeader:]); err != nil {
		return value, false, damaged(path, err)
	}
	return value, true, nil
}

// StoreState replaces one state file, and returns once it is on disk.
func StoreState[T any](h *Folder, name string, value T) error {
	return storeState(h, name, format, value)
}

func storeState[T any](h *Folder, name string, format byte, value T) error {
	body, err := wire.Pieces(value)
	if err != nil {
		return err
	}
	sum := sha256.New()
	for _, piece := range body {
		sum.Write(piece)
	}
	return WriteFile(h.statePath(name), append([][]byte{[]byte(stateMagic), {format}, sum.Sum(nil)}, body...)...)
}

// RemoveState deletes one state file, if it is there.
func (h *Folder) RemoveState(name string) error {
	if err := os.Remove(h.statePath(name)); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

// ListState names the state files that start with prefix.
func (h *Folder) ListState(prefix string) ([]string, error) {
	entries, err := os.ReadDir(filepath.Join(h.Dir, stateFolder))
	var names []string
	for _, entry := range entries {
		if name := entry.Name(); strings.HasPrefix(name, prefix) && !strings.HasSuffix(name, atomicfile.PartialSuffix) {
			names = append(names, name)
		}
	}
	return names, err
}

// WriteFile replaces a file with mode 0600. After a crash the file is either
// the old one or the new one.
func WriteFile(path string, parts ...[]byte) error {
	err := atomicfile.Write(path, 0o600, func(w io.Writer) error {
		for _, part := range parts {
			if _, err := w.Write(part); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		return fmt.Errorf("cannot write %s; check the disk's free space and permissions: %w", path, err)
	}
	return nil
}
