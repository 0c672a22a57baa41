package sim

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/ehrshare/ehrshare/internal/harness/localnet"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/transport/flow"
	"github.com/ehrshare/ehrshare/schema"
)

// glance is how often the watcher looks, and so how far off its figures can be.
const glance = 20 * time.Millisecond

// watcher measures what leaves no event, by looking at folders. It asks the agents
// nothing, since a question would hurry them along.
type watcher struct {
	network *localnet.Network
	stop    func()

	mu       sync.Mutex
	behind   map[uint64][]string // by version, the remaining institutions that have yet to reach it
	caughtUp map[uint64]time.Time
	seen     uint64 // the last version
	peak     int64
}

func (s *Simulation) startWatcher(ctx context.Context) (*watcher, error) {
	subscription, err := s.Subscribe(ctx, schema.KindGranted, schema.KindVersionBumped)
	if err != nil {
		return nil, err
	}
	w := &watcher{network: s.Network, behind: map[uint64][]string{}, caughtUp: map[uint64]time.Time{}, seen: 1}
	ctx, cancel := context.WithCancel(ctx)
	var running sync.WaitGroup
	w.stop = func() {
		cancel()
		running.Wait()
	}
	running.Go(func() {
		defer subscription.Close()
		held := map[schema.Right]bool{}
		for event, err := range subscription.All(ctx) {
			if err != nil {
				return // the figures are then missing
			}
			switch e := event.Payload.(type) {
			case schema.Granted:
				held[e.Right] = true
			case schema.VersionBumped:
				maps.DeleteFunc(held, func(right schema.Right, _ bool) bool { return slices.Contains(e.Revoked, right) })
				w.begin(e.Version, held)
			}
		}
	})
	running.Go(func() {
		for more := true; more; {
			more = flow.Sleep(ctx, glance)
			w.look()
		}
	})
	return w, nil
}

func (w *watcher) begin(version uint64, held map[schema.Right]bool) {
	var remaining []string
	for right := range held {
		remaining = append(remaining, right.Institution)
	}
	slices.Sort(remaining)
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.seen = version; len(remaining) > 0 {
		w.behind[version] = slices.Compact(remaining)
	}
}

func (w *watcher) look() {
	stored := w.network.StoredBytes()
	w.mu.Lock()
	defer w.mu.Unlock()
	w.peak = max(w.peak, stored)
	reached := map[string]uint64{}
	for version, names := range w.behind {
		// Only the last to arrive counts, so one that is behind ends the look.
		for ; len(names) > 0; names = names[1:] {
			if _, known := reached[names[0]]; !known {
				reached[names[0]] = w.oldestKey(names[0])
			}
			if reached[names[0]] < version {
				break
			}
		}
		if w.behind[version] = names; len(names) == 0 {
			delete(w.behind, version)
			w.caughtUp[version] = time.Now()
		}
	}
}

// oldestKey is the version of an institution's key that is furthest behind. One that has no key, or has been removed, is behind nothing.
func (w *watcher) oldestKey(institution string) uint64 {
	oldest := ^uint64(0)
	if w.network.Role(institution) == "" {
		return oldest
	}
	keys, err := party.Keyring{Folder: &party.Folder{Dir: w.network.Layout.Party(institution)}, Suite: w.network.Suite()}.Keys()
	if err != nil {
		return 0 // a rekey is moving the folder
	}
	for _, key := range keys {
		oldest = min(oldest, key.Key.Epoch().Version)
	}
	return oldest
}

// settle waits until each institution that is running has reached a version, as a run can end before they have.
func (w *watcher) settle(ctx context.Context, version uint64) {
	for waiting := true; waiting; waiting = waiting && flow.Sleep(ctx, glance) {
		w.mu.Lock()
		waiting = w.seen < version
		for _, names := range w.behind {
			waiting = waiting || w.network.Running(names[0])
		}
		w.mu.Unlock()
	}
}
