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
	// farBehind is the number of versions from which a new key costs less than their broadcasts, each of which needs its group key.
	farBehind = 4
	// askCA is how long the CA has to show that it is up.
	askCA = 1500 * time.Millisecond
)

// skipAhead asks the CA anew for the keys that are far behind. It is only a short
// cut: whatever it does not bring, the broadcasts do, with no CA.
func (in *Institution) skipAhead(ctx context.Context, view ledger.View, tenures ...ledger.Tenure) {
	near := func(t ledger.Tenure) bool { return !in.isFarBehind(ctx, view, t) }
	if tenures = slices.DeleteFunc(slices.Clone(tenures), near); len(tenures) == 0 || !in.caIsUp(ctx) || in.fetching.Lock(ctx) != nil {
		return
	}
	defer in.fetching.Unlock()
	for _, t := range tenures {
		if near(t) { // another call has fetched it meanwhile
			continue
		}
		if _, err := in.fetchKey(ctx, t.Right); err != nil {
			in.node.Log.Info("following the broadcasts, as the ca gave no new key", "function", t.Function, "error", err)
			return
		}
	}
}

func (in *Institution) isFarBehind(ctx context.Context, view ledger.View, t ledger.Tenure) bool {
	if in.mu.Lock(ctx) != nil {
		return false
	}
	defer in.mu.Unlock()
	key := in.keys[t.Function]
	return in.usk != nil && key.Granted == t.Granted && key.Key.Epoch().Version+farBehind <= view.Version
}

// caIsUp asks for a parcel that there is not, which costs the CA nothing, and which release 1 answers too.
func (in *Institution) caIsUp(ctx context.Context) bool {
	ctx, cancel := context.WithTimeout(ctx, askCA)
	defer cancel()
	_, err := rpc.Call(ctx, in.node.RPC, schema.OpParcel, schema.ParcelRequest{})
	return errors.Is(err, schema.ErrStale)
}
