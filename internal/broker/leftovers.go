package broker

import (
	"context"
	"errors"
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/ehrshare/ehrshare/internal/transport/flow"
	"github.com/ehrshare/ehrshare/internal/transport/streams"
	"github.com/ehrshare/ehrshare/schema"
)

// leftovers removes what a crash left of deleted buckets. The server deletes a
// store in three steps: it removes meta.inf, puts a dot before the folder's
// name, and removes the files. In a cluster it does so first for the stream's
// Raft log, which holds the same ciphertexts. By itself it finishes only the
// last step, and only for a stream.
//
// A missing meta.inf proves nothing, since a live store can lose it too. So a
// bucket goes once the cloud has said that its version is over, and a Raft log
// once the node has caught up with its cluster and has no use for it.
type leftovers struct {
	deployment *schema.Deployment
	// These are the folders from before the start. No later one can be left over.
	buckets map[uint64]string // by version
	logs    []string

	cursor    streams.Cursor // in the event stream
	completed uint64         // the newest version to which the cloud has re-encrypted everything
}

// findLeftovers lists the folders that may be left over, and removes those that
// have a dot before their names. It must run before the server starts.
func findLeftovers(d *schema.Deployment, dir string) (*leftovers, error) {
	l := &leftovers{deployment: d, buckets: map[uint64]string{}}
	root := filepath.Join(dir, server.JetStreamStoreDir)
	streamsDir := filepath.Join(root, l.account(), "streams")
	raftDir := filepath.Join(root, server.DEFAULT_SYSTEM_ACCOUNT, "_js_")
	for _, parent := range []string{streamsDir, raftDir} {
		entries, err := os.ReadDir(parent)
		if err != nil && !errors.Is(err, os.ErrNotExist) {
			return nil, err
		}
		for _, entry := range entries {
			name := entry.Name()
			path := filepath.Join(parent, name)
			digits, isBucket := strings.CutPrefix(name, "KV_"+d.Namespace().Resource("v"))
			version, err := strconv.ParseUint(digits, 10, 64)
			switch {
			case strings.HasPrefix(name, "."):
				if err := os.RemoveAll(path); err != nil {
					return nil, err
				}
			case isBucket && err == nil:
				l.buckets[version] = path
			case parent == raftDir && strings.HasPrefix(name, "S-"):
				l.logs = append(l.logs, path)
			}
		}
	}
	return l, nil
}

func (l *leftovers) account() string { return l.deployment.Namespace().Resource(string(cloudAccount)) }

// remove deletes each folder that proves to be left over. It returns when every folder
// is decided, which after a clean stop is as soon as the server is healthy.
func (l *leftovers) remove(ctx context.Context, s *server.Server, events streams.Reader, log *slog.Logger) {
	for len(l.buckets)+len(l.logs) > 0 {
		for _, path := range append(l.deadLogs(s), l.deadBuckets(ctx, s, events)...) {
			if _, err := os.Stat(path); err != nil {
				continue
			}
			if err := os.RemoveAll(path); err != nil {
				log.Error("cannot remove what is left of a deleted stream; remove it by hand, as it may hold old ciphertexts", "folder", path, "error", err)
			} else {
				log.Warn("removed what a crash left of a deleted stream", "folder", path)
			}
		}
		if !flow.Sleep(ctx, time.Second) {
			return
		}
	}
}

// deadLogs returns the Raft logs that no running group uses, once the node is healthy enough to tell.
func (l *leftovers) deadLogs(s *server.Server) (dead []string) {
	// A healthy node has applied the cluster's every decision, and runs a group for each of its streams.
	if len(l.logs) == 0 || !s.JetStreamIsClustered() || s.Healthz(&server.HealthzOptions{}).Error != "" {
		return nil
	}
	dead = l.logs
	for _, a := range accounts {
		name := l.deployment.Namespace().Resource(string(a))
		running := (*s.Raftz(&server.RaftzOptions{AccountFilter: name}))[name]
		dead = slices.DeleteFunc(dead, func(path string) bool {
			_, runs := running[filepath.Base(path)]
			return runs
		})
	}
	l.logs = nil
	return dead
}

// deadBuckets returns the buckets that the server has not loaded, and whose versions are over.
func (l *leftovers) deadBuckets(ctx context.Context, s *server.Server, events streams.Reader) (dead []string) {
	account, err := s.JszAccount(&server.JSzOptions{Account: l.account(), Streams: true})
	if err != nil {
		return nil
	}
	// One that the server has loaded is the server's to delete.
	for _, stream := range account.Streams {
		maps.DeleteFunc(l.buckets, func(_ uint64, path string) bool { return filepath.Base(path) == stream.Name })
	}
	if len(l.buckets) == 0 {
		return nil
	}
	l.readCompletions(ctx, events)
	for version, path := range l.buckets {
		if version < l.completed {
			dead = append(dead, path)
			delete(l.buckets, version)
		}
	}
	return dead
}

// readCompletions brings completed up to date, as far as the events can be read.
func (l *leftovers) readCompletions(ctx context.Context, events streams.Reader) {
	completions := l.deployment.Namespace().Events(string(schema.RoleCloud), schema.KindReencryptionCompleted, "*")
	for msg, err := range events.After(ctx, &l.cursor, completions) {
		if errors.Is(err, streams.ErrRewound) {
			l.cursor = streams.Cursor{}
		}
		if err != nil {
			break
		}
		_, event, err := l.deployment.OpenEvent(msg.Subject, msg.Data)
		if done, ok := event.(schema.ReencryptionCompleted); ok && err == nil {
			l.completed = max(l.completed, done.Version)
		}
	}
}
