package cli

import (
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/ehrshare/ehrshare/internal/system/atomicfile"
)

// namesFile reports whether the value of --out is a file, and not standard output.
func namesFile(out string) bool { return out != "" && out != "-" }

func isRegularFile(w io.Writer) bool {
	file, ok := w.(*os.File)
	if !ok {
		return false
	}
	info, err := file.Stat()
	return err == nil && info.Mode().IsRegular()
}

// writeAtomically makes or replaces a file. The file gets its name only once write has
// succeeded and the bytes are on disk, so a failure leaves the old one as it was.
func writeAtomically(path string, mode os.FileMode, write func(io.Writer) error) error {
	// Replace the file that a symbolic link points to, and keep the link.
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return invalid("%s is not a file that can be replaced; name a file, or leave out --out to use standard output", path)
	}
	if err := atomicfile.Write(path, mode, write); err != nil {
		return fmt.Errorf("%s was not written: %w", path, err)
	}
	return os.Chmod(path, mode) // the umask may have narrowed the mode
}
