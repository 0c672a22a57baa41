package localnet

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/ehrshare/ehrshare/schema"
)

// This file damages the store of a broker that is stopped, as a disk or a crash would.

// A message in one of nats-server's blocks starts with its length and its sequence
// number, and ends with a checksum. The top bits of both numbers are flags.
const (
	messageHeader   = 22
	messageChecksum = 8
	lengthFlags     = 1 << 31
	deletionFlags   = 3 << 62
)

// ErrNoMessage says that a stream has nothing to damage.
var ErrNoMessage = errors.New("the broker stores no message of that stream")

// extent is where one message lies.
type extent struct {
	block        string
	offset, size int
}

// Folder is where a member keeps its files.
func (s *Network) Folder(name string) string {
	if i := slices.Index(s.Brokers.Names(), name); i >= 0 {
		return s.Brokers.Options(s.Layout, schema.Deployment{}, i).Dir
	}
	return s.Layout.Party(name)
}

// messages lists the messages of a stream or a bucket, such as "events" or "v2", newest first.
func (s *Network) messages(broker, stream string) (all []extent, err error) {
	name := schema.Namespace(s.config.Spec.Name).Resource(stream)
	blocks, err := fs.Glob(os.DirFS(s.Folder(broker)), "jetstream/*/streams/*"+name+"/msgs/*.blk")
	if err != nil {
		return nil, err
	}
	number := func(block string) int {
		n, _ := strconv.Atoi(strings.TrimSuffix(filepath.Base(block), ".blk"))
		return n
	}
	slices.SortFunc(blocks, func(a, b string) int { return number(a) - number(b) })
	for _, block := range blocks {
		block = filepath.Join(s.Folder(broker), block)
		data, err := os.ReadFile(block)
		if err != nil {
			return nil, err
		}
		for offset := 0; offset+messageHeader <= len(data); {
			size := int(binary.LittleEndian.Uint32(data[offset:]) &^ lengthFlags)
			if size < messageHeader+messageChecksum {
				return nil, fmt.Errorf("%s is not in the format that the simulator knows", block)
			}
			whole := offset+size <= len(data)
			deleted := binary.LittleEndian.Uint64(data[offset+4:])&deletionFlags != 0
			if whole && !deleted {
				all = append(all, extent{block, offset, size})
			}
			offset += size
		}
	}
	if len(all) == 0 {
		return nil, ErrNoMessage
	}
	slices.Reverse(all)
	return all, nil
}

// Flip alters one bit of the message that lies back places before a stream's last, counting round.
func (s *Network) Flip(broker, stream string, back int) error {
	all, err := s.messages(broker, stream)
	if err != nil {
		return err
	}
	r := all[back%len(all)]
	data, err := os.ReadFile(r.block)
	if err != nil {
		return err
	}
	data[r.offset+(messageHeader+r.size-messageChecksum)/2] ^= 1
	return os.WriteFile(r.block, data, 0o600)
}

// Truncate cuts a stream off before the message that Flip would alter.
func (s *Network) Truncate(broker, stream string, back int) error {
	all, err := s.messages(broker, stream)
	if err != nil {
		return err
	}
	for _, r := range all[:back%len(all)+1] {
		if err := os.Truncate(r.block, int64(r.offset)); err != nil {
			return err
		}
	}
	// A crash that loses messages leaves no index that lists them.
	return os.RemoveAll(filepath.Join(filepath.Dir(all[0].block), "index.db"))
}

// Backup copies the folders of members that are stopped into a new folder. restore
// puts the copies back, and the members must then be stopped again.
func (s *Network) Backup(into string, names ...string) (restore func() error, err error) {
	for _, name := range names {
		if err := copyFolder(filepath.Join(into, name), s.Folder(name)); err != nil {
			return nil, err
		}
	}
	return func() error {
		for _, name := range names {
			if err := errors.Join(os.RemoveAll(s.Folder(name)), os.Rename(filepath.Join(into, name), s.Folder(name))); err != nil {
				return err
			}
		}
		return nil
	}, nil
}

// copyFolder keeps secrets private, which os.CopyFS does not.
func copyFolder(to, from string) error {
	return fs.WalkDir(os.DirFS(from), ".", func(path string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.IsDir():
			return os.MkdirAll(filepath.Join(to, path), 0o700)
		case !entry.Type().IsRegular():
			return nil
		}
		data, err := os.ReadFile(filepath.Join(from, path))
		if errors.Is(err, fs.ErrNotExist) {
			return nil // a temporary file of an agent that is running
		}
		if err != nil {
			return err
		}
		return os.WriteFile(filepath.Join(to, path), data, 0o600)
	})
}
