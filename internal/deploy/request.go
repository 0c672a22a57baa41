package deploy

import (
	"errors"
	"os"
	"path/filepath"
	"time"

	"github.com/ehrshare/ehrshare/internal/party"
)

const (
	// serveDir, in an institution's folder, is locked by the process that keeps its keys.
	serveDir = "serve"
	// requestDir, in serveDir, is locked by a process that wants the folder.
	requestDir  = "wanted"
	requestPoll = 100 * time.Millisecond
)

// FolderRequest asks the process that keeps an institution's keys to let go of its
// folder, as it may be waiting for a service that is down. It is a lock, so it dies with its maker.
type FolderRequest struct {
	Dir    string
	unlock func()
}

// Make makes the request. It may fail and not say so, so call it again for as long as the folder is in use.
func (r *FolderRequest) Make() {
	if r.unlock != nil {
		return
	}
	dir := filepath.Join(r.Dir, serveDir, requestDir)
	_ = os.Mkdir(dir, 0o700) // it is there already, or nobody keeps the keys
	if unlock, err := party.LockFolder(dir); err == nil {
		r.unlock = unlock
	}
}

// Withdraw ends the request, if it was made.
func (r *FolderRequest) Withdraw() {
	if r.unlock != nil {
		r.unlock()
		r.unlock = nil
	}
}

// requested reports whether another process has a FolderRequest for a folder.
func requested(dir string) bool {
	unlock, err := party.LockFolder(filepath.Join(dir, serveDir, requestDir))
	if err == nil {
		unlock()
	}
	return errors.Is(err, party.ErrLocked)
}
