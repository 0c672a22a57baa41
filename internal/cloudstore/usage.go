package cloudstore

import (
	"context"
	"strconv"
	"sync/atomic"

	"github.com/nats-io/nats.go/jetstream"
	"golang.org/x/sync/errgroup"

	"github.com/ehrshare/ehrshare/internal/catalog"
)

// questionsAtOnce hides the round trips of asking about many streams or pointers.
const questionsAtOnce = 8

// Usage is what the deployment takes on the broker, and what the cloud's account may. All is in bytes, of one replica.
type Usage struct {
	Buckets int64 // batches, drafts and update keys
	Index   int64 // the catalog and the pointers
	GM      int64 // events and public keys, which are in another account
	MaxFile int64 // 0 if the account has no limit
}

// Measure asks the broker for the Usage. It asks each stream's leader, since on
// a cluster the account's own total lags. It tries once.
func (s *Store) Measure(ctx context.Context, cat *catalog.Catalog) (Usage, error) {
	ns := s.node.Namespace
	gmAccount, err := jetstream.NewWithAPIPrefix(s.node.Conn, ns.APIPrefix())
	if err != nil {
		return Usage{}, err
	}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(questionsAtOnce)
	addSize := func(total *atomic.Int64, js jetstream.JetStream, name string) {
		group.Go(func() error {
			stream, err := js.Stream(ctx, name)
			if err != nil {
				return unless(err, jetstream.ErrStreamNotFound)
			}
			total.Add(int64(stream.CachedInfo().State.Bytes))
			return nil
		})
	}

	var maxFile int64
	group.Go(func() error {
		info, err := s.js.AccountInfo(ctx)
		if err == nil {
			maxFile = maxFileOfOneReplica(info, s.node.Folder.Broker.Replicas)
		}
		return err
	})
	var buckets, index, gm atomic.Int64
	addSize(&index, s.js, s.catalogStream())
	addSize(&index, s.js, "KV_"+s.pointerBucket())
	addSize(&gm, gmAccount, ns.EventStream())
	addSize(&gm, gmAccount, "KV_"+ns.PublicBucket())
	for version := cat.Completed; version <= cat.Version; version++ {
		addSize(&buckets, s.js, "KV_"+s.bucketName(version))
	}
	err = group.Wait()
	return Usage{Buckets: buckets.Load(), Index: index.Load(), GM: gm.Load(), MaxFile: maxFile}, err
}

// maxFileOfOneReplica returns 0 for no limit. An account's plain limit counts
// every replica, and the limit of a tier, such as R3, counts one.
func maxFileOfOneReplica(info *jetstream.AccountInfo, replicas int) int64 {
	replicas = max(replicas, 1)
	if tier, ok := info.Tiers["R"+strconv.Itoa(replicas)]; ok {
		return max(tier.Limits.MaxStore, 0)
	}
	return max(info.Limits.MaxStore, 0) / int64(replicas)
}
