package broker

import (
	"context"
	"io/fs"
	"log/slog"
	"path/filepath"
	"time"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/ehrshare/ehrshare/internal/transport/flow"
)

// This file sets the embedded broker's limits on storage.

const (
	// shareEvery is how often the cloud's share of the limit is worked out again.
	shareEvery = 5 * time.Second
	// gmShare is the part of the server's limit that stays free for the GM when the cloud's account is full.
	gmShare = 32
)

// defaultMaxStore is three quarters of the disk that is free or already the broker's. A store that has
// outgrown that gets half of what is free, since even an erasure has to be written down.
func defaultMaxStore(used, free int64) int64 {
	return max((used+free)/4*3, used+free/2)
}

// maxStoreFor returns the limit for a folder, or 0 to leave it to the server.
func maxStoreFor(dir string) int64 {
	free, known := freeSpace(dir)
	if !known {
		return 0
	}
	var used int64
	// What cannot be read is left for the server to report.
	_ = filepath.WalkDir(dir, func(_ string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		info, err := entry.Info()
		if err == nil {
			used += info.Size()
		}
		return err
	})
	return defaultMaxStore(used, free)
}

// cloudShare is how much of the server's limit the cloud's account may take. A cloud that
// has more already gets half of what is left, so that it can still erase.
func cloudShare(limit, cloudUsed, gmUsed int64) int64 {
	left := limit - cloudUsed - gmUsed
	return max(limit-gmUsed-limit/gmShare, cloudUsed+left/2, 1)
}

// shareLimit makes the server's limit, which no account can see, the max_file of the cloud's account.
// The cloud then knows it from any process, and meets it before the server does, which would stop the GM too.
func (b *Broker) shareLimit() error {
	config := b.server.JetStreamConfig()
	if config == nil {
		return nil // JetStream has stopped, and has said why
	}
	ns := b.gate.deployment.Namespace()
	cloud, err := b.server.LookupAccount(ns.Resource(string(cloudAccount)))
	if err != nil {
		return err
	}
	gm, err := b.server.LookupAccount(ns.Resource(string(gmAccount)))
	if err != nil {
		return err
	}
	// An account's figures count every replica.
	stats := cloud.JetStreamUsage()
	limits := stats.Limits
	limits.MaxStore = cloudShare(config.MaxStore*int64(b.nodes), int64(stats.Store), int64(gm.JetStreamUsage().Store))
	return cloud.UpdateJetStreamLimits(map[string]server.JetStreamAccountLimits{"": limits})
}

// keepSharing repeats shareLimit as the GM's streams grow, until ctx ends.
func (b *Broker) keepSharing(ctx context.Context, log *slog.Logger) {
	for flow.Sleep(ctx, shareEvery) {
		if err := b.shareLimit(); err != nil {
			log.Warn("cannot set the cloud's share of the disk", "error", err)
		}
	}
}
