package mi

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/ehrshare/ehrshare/internal/ledger"
	"github.com/ehrshare/ehrshare/internal/transport/rpc"
	"github.com/ehrshare/ehrshare/schema"
)

const (
	// farBehind is how many versions a key must be behind for a new one to cost less
	// than the broadcasts, each of which needs a group key.
	farBehind = 4
	// caAnswerTime is how long the CA has to show that it is up.
	caAnswerTime = 1500 * time.Millisecond
)

// skipAhead asks the CA anew for the keys that are far behind. It is only a short
// cut: whatever it does not bring, the broadcasts do, with no CA.
func (in *Institution) skipAhead(ctx context.Context, view ledger.View, tenures ...ledger.Tenure) {
	anyFarBehind := slices.ContainsFunc(tenures, func(t ledger.Tenure) bool { return in.isFarBehind(ctx, view, t) })
	if !anyFarBehind || !in.caIsUp(ctx) {
		return
	}
	if err := in.fetching.Lock(ctx); err != nil {
		return
	}
	defer in.fetching.Unlock()
	for _, t := range tenures {
		if !in.isFarBehind(ctx, view, t) { // asked again, as another call may have fetched it meanwhile
			continue
		}
		if _, err := in.fetchKey(ctx, t.Right); err != nil {
			in.node.Log.Info("following the broadcasts, as the ca gave no new key", "function", t.Function, "error", err)
			return
		}
	}
}

func (in *Institution) isFarBehind(ctx context.Context, view ledger.View, t ledger.Tenure) bool {
	if err := in.mu.Lock(ctx); err != nil {
		return false
	}
	defer in.mu.Unlock()
	key := in.keys[t.Function]
	if in.userKey == nil || key.Granted != t.Granted {
		return false // there is no key to update
	}
	return key.Key.Epoch().Version+farBehind <= view.Version
}

// caIsUp asks for a parcel that does not exist. A running CA refuses that at once, at no cost.
func (in *Institution) caIsUp(ctx context.Context) bool {
	ctx, cancel := context.WithTimeout(ctx, caAnswerTime)
	defer cancel()
	_, err := rpc.Call(ctx, in.node.RPC, schema.OpParcel, schema.ParcelRequest{})
	return errors.Is(err, schema.ErrStale)
}
