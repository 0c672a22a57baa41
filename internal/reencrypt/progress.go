package reencrypt

import (
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/ehrshare/ehrshare/internal/cloudstore"
	"github.com/ehrshare/ehrshare/schema"
)

const (
	// failingAfter is the attempt at which a job counts as failing.
	failingAfter = 3
	// maxFailing keeps a status reply small when everything fails.
	maxFailing = 100
)

// progress tracks which batches are not yet known to have reached a target
// version. It does no I/O, and is rebuilt from the pointers after a restart.
type progress struct {
	mu      sync.Mutex
	target  uint64 // 0 between rounds
	total   int
	behind  map[int]bool
	claimed map[int]bool // said to have moved; their pointers are still to be read
	failing map[int]schema.ReencryptionFailing
	news    []schema.ReencryptionFailing // the failures that are still to be published
	moved   time.Time                    // when re-encryption last moved, or became due; zero while none is due
}

// owe notes whether any re-encryption is due. A further revocation does not count as movement.
func (p *progress) owe(owed bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if !owed {
		p.moved = time.Time{}
	} else if p.moved.IsZero() {
		p.moved = time.Now()
	}
}

// noteMovement notes movement other than a batch's.
func (p *progress) noteMovement() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.moved = time.Now()
}

// beginRound starts to follow some batches on their way to a version.
func (p *progress) beginRound(target uint64, batches ...int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.target = target
	p.total = len(batches)
	p.behind = map[int]bool{}
	p.claimed = map[int]bool{}
	p.failing = map[int]schema.ReencryptionFailing{}
	p.news = nil
	for _, batch := range batches {
		p.behind[batch] = true
	}
}

func (p *progress) endRound() { p.beginRound(0) }

// hear takes a worker's report, and reports whether it is news.
func (p *progress) hear(o cloudstore.Outcome) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	_, known := p.failing[o.Batch]
	switch {
	case o.Target < p.target || !p.behind[o.Batch]:
		return false
	case o.Problem == "":
		p.claimed[o.Batch] = true
	case o.Attempts >= failingAfter && (known || len(p.failing) < maxFailing):
		p.failing[o.Batch] = schema.ReencryptionFailing{Version: p.target, Batch: o.Batch, Attempts: o.Attempts, Problem: o.Problem}
		if !known {
			p.news = append(p.news, p.failing[o.Batch])
		}
	}
	return true
}

// take returns the batches that are said to have moved, and those that have begun to fail.
func (p *progress) take() (claimed []int, failing []schema.ReencryptionFailing) {
	p.mu.Lock()
	defer p.mu.Unlock()
	claimed = slices.Sorted(maps.Keys(p.claimed))
	failing = p.news
	clear(p.claimed)
	p.news = nil
	return claimed, failing
}

// arrived notes the version at which a batch's pointer has been seen, and reports whether that is news.
func (p *progress) arrived(batch int, version uint64) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	if version < p.target || !p.behind[batch] {
		return false
	}
	delete(p.behind, batch)
	delete(p.failing, batch)
	p.moved = time.Now()
	return true
}

func (p *progress) remaining() []int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.Sorted(maps.Keys(p.behind))
}

func (p *progress) report() schema.ReencryptionProgress {
	p.mu.Lock()
	defer p.mu.Unlock()
	return schema.ReencryptionProgress{Version: p.target, Done: p.total - len(p.behind), Total: p.total}
}

// describe adds to the status of a cloud that owes re-encryption.
func (p *progress) describe(status *schema.CloudStatus) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.moved.IsZero() {
		p.moved = time.Now()
	}
	status.IdleMillis = time.Since(p.moved).Milliseconds()
	if p.target == status.Version {
		status.Behind = len(p.behind)
	}
	for _, batch := range slices.Sorted(maps.Keys(p.failing)) {
		status.Failing = append(status.Failing, p.failing[batch])
	}
}

// active reports whether a round is under way.
func (p *progress) active() bool { return p.report().Version != 0 }
