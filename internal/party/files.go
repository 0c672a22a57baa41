package party

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/ehrshare/ehrshare/internal/system/atomicfile"
)

func damaged(path string, cause error) error {
	return fmt.Errorf("%w: %s: %w; restore the file from a backup", ErrDamaged, path, cause)
}

// readJSON reads one of a folder's JSON files, each of which names its format.
func readJSON[T any](path string) (T, error) {
	var value T
	data, err := os.ReadFile(path)
	if err != nil {
		return value, err
	}
	var head struct{ Format int }
	err = json.Unmarshal(data, &head)
	if err == nil && head.Format > format {
		return value, newerFormat(path, head.Format, format)
	}
	err = json.Unmarshal(data, &value)
	if err != nil || head.Format != format {
		return value, damaged(path, errors.New("it is not the JSON that ehrshare wrote"))
	}
	return value, nil
}

func writeJSON[T any](path string, value T) error {
	data, err := json.MarshalIndent(value, "", "  ")
	if err != nil {
		return err
	}
	return WriteFile(path, data, []byte{'\n'})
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
