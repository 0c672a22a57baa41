package flow

import (
	"context"

	"github.com/ehrshare/ehrshare/schema"
)

// Mutex is a lock that can be waited for with a context. It admits as many
// goroutines at once as its capacity, which for NewMutex is one.
type Mutex chan struct{}

// NewMutex returns an unlocked Mutex.
func NewMutex() Mutex { return make(Mutex, 1) }

// Lock takes the lock, or fails when ctx ends. Waiting can move the deadline of ctx:
// any Progress on its connection renews its Patience. The package comment says why.
func (m Mutex) Lock(ctx context.Context) error {
	select {
	case m <- struct{}{}:
		return nil
	default:
	}
	if pacer := pacerOf(ctx); pacer != nil {
		stop := pacer.renewOnAnyProgress(patienceOf(ctx))
		defer stop()
	}
	select {
	case m <- struct{}{}:
		return nil
	case <-ctx.Done():
		return GiveUp(ctx, schema.ErrUnavailable.Withf("timed out behind earlier work; check that the broker is running"))
	}
}

// Unlock releases the lock.
func (m Mutex) Unlock() { <-m }
