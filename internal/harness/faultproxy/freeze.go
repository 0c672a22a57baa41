package faultproxy

import "sync"

// Freeze lets nothing pass to or from a party until thaw is called, and loses nothing. Its connections
// stay open, so to the broker it looks like a process that is paused. Calls for one party must not overlap.
func (p *Proxy) Freeze(party string) (thaw func()) {
	thawed := make(chan struct{})
	p.frozen.Store(party, thawed)
	return sync.OnceFunc(func() {
		p.frozen.Delete(party)
		close(thawed)
	})
}

// awaitThaw returns once a link's party is not frozen. It reports false if the link closed first.
func (p *Proxy) awaitThaw(l *link) bool {
	p.mu.Lock()
	party := partyOf(p.links[l])
	p.mu.Unlock()
	thawed, frozen := p.frozen.Load(party)
	if !frozen {
		return true
	}
	select {
	case <-thawed.(chan struct{}):
		return true
	case <-l.closed:
		return false
	}
}
