package localnet

import (
	"context"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"strings"
	"time"

	"github.com/ehrshare/ehrshare/schema"
)

// This file says what the members have used.

// Parties has the role of every founder, and of every party that was enrolled here, removed or not.
func (s *Network) Parties() map[string]schema.Role {
	s.mu.Lock()
	defer s.mu.Unlock()
	all := maps.Clone(s.roles)
	maps.Copy(all, s.removed)
	return all
}

// Spent adds the processor time of one of a member's processes that has ended.
func (s *Network) Spent(name string, state *os.ProcessState) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.spent[name] += state.UserTime() + state.SystemTime()
}

// ProcessorTime is that of all of a member's processes so far. ok is false if it has had none.
func (s *Network) ProcessorTime(ctx context.Context, name string) (total time.Duration, ok bool) {
	s.mu.Lock()
	total, ok = s.spent[name]
	s.mu.Unlock()
	if m := s.members.Find(name); m != nil {
		self, _ := m.Await(ctx) // one that never starts has used nothing
		if child, isProcess := self.agent.(remote); isProcess {
			reply, err := call(ctx, child, "Usage", 0)
			return total + reply.Used, err == nil
		}
	}
	return total, ok
}

// StoredBytes is the size of the streams and buckets on the disk of the fullest broker.
func (s *Network) StoredBytes() (most int64) {
	for _, name := range s.Brokers.Names() {
		var bytes int64
		store := os.DirFS(s.Folder(name))
		blocks, _ := fs.Glob(store, "jetstream/*/streams/*/msgs/*.blk") // the pattern is sound
		for _, block := range blocks {
			if info, err := fs.Stat(store, block); err == nil { // it may have been deleted since
				bytes += info.Size()
			}
		}
		most = max(most, bytes)
	}
	return most
}

// PeakMemory is the most that a process has had resident, in bytes. It is 0 on a system with no /proc.
func PeakMemory(pid int) (bytes int64) {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	if _, rest, ok := strings.Cut(string(status), "VmHWM:"); ok {
		_, _ = fmt.Sscan(rest, &bytes)
	}
	return bytes << 10
}
