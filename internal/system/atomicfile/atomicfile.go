// Package atomicfile replaces files so that, after a crash or an error, each is
// either the old one or the new one.
package atomicfile

import (
	"bufio"
	"cmp"
	"crypto/rand"
	"io"
	"os"
	"path/filepath"
	"runtime"
)

// PartialSuffix ends the name of what a crash leaves behind.
const PartialSuffix = ".partial"

// Write gives a file its name only once fill has succeeded and the bytes are on disk.
func Write(path string, mode os.FileMode, fill func(io.Writer) error) error {
	root, err := os.OpenRoot(filepath.Dir(path))
	if err != nil {
		return err
	}
	defer root.Close()
	return WriteIn(root, filepath.Base(path), mode, fill)
}

// WriteIn is Write for a file below a folder, out of which no path or link leads.
func WriteIn(root *os.Root, name string, mode os.FileMode, fill func(io.Writer) error) error {
	dir := filepath.Dir(name)
	partial := filepath.Join(dir, "."+rand.Text()+PartialSuffix)
	file, err := root.OpenFile(partial, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if err != nil {
		return err
	}
	defer root.Remove(partial) //nolint:errcheck // it is gone once it has been renamed
	defer file.Close()
	buffered := bufio.NewWriter(file)
	if err := fill(buffered); err != nil {
		return err
	}
	if err := cmp.Or(buffered.Flush(), file.Sync(), file.Close()); err != nil {
		return err
	}
	if err := root.Rename(partial, name); err != nil || runtime.GOOS == "windows" { // Windows cannot sync a folder
		return err
	}
	// The rename is not durable until the folder is.
	folder, err := root.Open(dir)
	if err != nil {
		return err
	}
	defer folder.Close()
	return folder.Sync()
}
