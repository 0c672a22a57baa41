package rpc

import (
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/ehrshare/ehrshare/schema"
)

const (
	denialBurst    = 5
	denialInterval = 10 * time.Second
)

// denials decides which refusals become events, so that nobody can flood the
// stream. Each verified party has its own allowance, and cannot use up
// another's; all unverified senders share one.
type denials struct {
	mu      sync.Mutex
	senders map[string]*allowance
}

type allowance struct {
	limiter    *rate.Limiter
	suppressed int // refusals since the last that became an event
}

// allow reports whether to publish the event, and fills in its Suppressed.
func (d *denials) allow(event *schema.RequestDenied, now time.Time) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	sender := "" // stands for all that are not verified
	if event.Verified {
		sender = event.Party
	}
	a := d.senders[sender]
	if a == nil {
		if d.senders == nil {
			d.senders = map[string]*allowance{}
		}
		a = &allowance{limiter: rate.NewLimiter(rate.Every(denialInterval), denialBurst)}
		d.senders[sender] = a
	}
	if !a.limiter.AllowN(now, 1) {
		a.suppressed++
		return false
	}
	event.Suppressed = a.suppressed
	a.suppressed = 0
	return true
}
