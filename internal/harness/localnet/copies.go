package localnet

import (
	"fmt"
	"path/filepath"
	"sync"
)

// This file runs an agent from a copy of its folder, and pauses members.

// folderCopy is a member that runs from a copy of a party's folder.
type folderCopy struct {
	of, dir string
	standby bool
}

// Snapshot copies a party's folder as it is now, even while its agent runs, and returns the new folder.
func (s *Network) Snapshot(name string) (dir string, err error) {
	dir = filepath.Join(string(s.Layout), "copies", fmt.Sprintf("%s-copy-%d", name, s.snapshots.Add(1)))
	return dir, copyFolder(dir, s.Folder(name))
}

// AddCopy adds a member that runs as a party from a Snapshot of its folder, which no other member may use. It does not start it.
// The member's name is also its name to the proxy.
func (s *Network) AddCopy(of, snapshot string, standby bool) (name string) {
	name = filepath.Base(snapshot)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.copies[name] = folderCopy{of: of, dir: snapshot, standby: standby}
	return name
}

// ExpectEnd has the next error with which a member stops by itself go to the channel, and not to Config.Crashed.
func (s *Network) ExpectEnd(name string) <-chan error {
	end := make(chan error, 1)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.ends[name] = end
	return end
}

// failed passes on the error with which a member has ended.
func (s *Network) failed(name string, err error) {
	s.mu.Lock()
	end, expected := s.ends[name]
	delete(s.ends, name)
	s.mu.Unlock()
	switch {
	case expected:
		end <- err
	case s.config.Crashed != nil:
		s.config.Crashed(fmt.Errorf("%s stopped by itself: %w", name, err))
	}
}

// Pause holds an agent still until wake is called, which may be done more than once. A process gets
// SIGSTOP. Where that cannot be, the proxy holds the agent's link instead, so the network must be Proxied.
func (s *Network) Pause(name string) (wake func()) {
	if pid := s.PID(name); pid != 0 {
		if resume, err := suspend(pid); err == nil {
			return sync.OnceFunc(resume)
		}
	}
	return s.Proxy.Freeze(name)
}
