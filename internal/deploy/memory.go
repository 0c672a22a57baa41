package deploy

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"sync"
)

// LargeKey is the size of update key from which memory needs care.
const LargeKey = 128 << 20

// headroom is the garbage that may gather between two collections: some tens of chunks.
const headroom = 56 << 20

// collector is the process's one setting, which all who have asked for it share.
var collector struct {
	sync.Mutex
	users, before int
	watching      bool
}

// TuneCollector gives the heap a small headroom until restore is called, unless GOGC is set. By default
// the headroom is the heap's own size. That is gigabytes beside a large key, and in a small
// process it is a collection for every few chunks. Keys and chunks hold no pointers, so they cost it nothing.
func TuneCollector() (restore func()) {
	if os.Getenv("GOGC") != "" {
		return func() {}
	}
	collector.Lock()
	defer collector.Unlock()
	collector.users++
	if collector.users == 1 {
		collector.before = debug.SetGCPercent(percent())
	}
	if !collector.watching {
		awaitCollection()
	}
	return func() {
		collector.Lock()
		defer collector.Unlock()
		collector.users--
		if collector.users == 0 {
			debug.SetGCPercent(collector.before)
		}
	}
}

// awaitCollection sets the percentage again after each collection. It needs the lock.
func awaitCollection() {
	collector.watching = true
	runtime.AddCleanup(new(*byte), func(struct{}) {
		collector.Lock()
		defer collector.Unlock()
		collector.watching = false
		if collector.users > 0 {
			debug.SetGCPercent(percent())
			awaitCollection()
		}
	}, struct{}{})
}

// percent turns the headroom into a share of the live heap. What has pointers keeps its usual headroom, as it does cost time.
func percent() int {
	const leastHeap = 4 << 20 // the runtime's
	samples := []metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/gc/scan/heap:bytes"}}
	metrics.Read(samples)
	live := max(samples[0].Value.Uint64(), leastHeap)
	scanned := samples[1].Value.Uint64()
	room := uint64(headroom)
	if live > 2*LargeKey {
		room /= 2 // beside large keys, memory is what runs short
	}
	return int(max(100*max(room, min(scanned, live))/live, 1))
}
