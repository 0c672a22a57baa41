package bench

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/ehrshare/ehrshare/internal/harness/localnet"
	"github.com/ehrshare/ehrshare/schema"
)

// scale is the measurements at one number of records. Repeated ones are medians.
type scale struct {
	records         int
	upload, compute time.Duration
	revoke, key     time.Duration
	firstResult     time.Duration
	pools           [3]pool // as in poolKinds
	storedBytes     int64
	peaks           map[string]int64
}

// poolKinds are the ways in which re-encryption is timed. With erasing, each batch has a record to purge.
var poolKinds = [...]struct {
	workers int
	erasing bool
	label   string
}{{1, false, "1 worker"}, {2, false, "2 workers"}, {2, true, "2, purging"}}

type pool struct{ reencrypt, update, transfer time.Duration }

func (p pool) ratio() float64 { return p.reencrypt.Seconds() / (p.update + p.transfer).Seconds() }

func measureScale(ctx context.Context, records, rounds int) (m scale, err error) {
	r, err := openRig(ctx, clinical, 1)
	if err != nil {
		return m, err
	}
	defer r.close()
	m.records = records
	m.peaks = map[string]int64{}
	m.upload, err = r.upload(ctx, records)
	if err != nil {
		return m, err
	}
	b, err := r.openBare(ctx)
	if err != nil {
		return m, err
	}
	defer b.storage.Close()
	m.storedBytes = b.storedBytes()

	var calls, keys, firsts, computes []time.Duration
	for range rounds {
		_, err := r.revoke(ctx, func() error {
			took, err := r.firstResult(ctx)
			firsts = append(firsts, took)
			return err
		})
		if err != nil {
			return m, err
		}
		took, err := r.compute(ctx)
		if err != nil {
			return m, err
		}
		computes = append(computes, took)
	}
	for i, kind := range poolKinds {
		workers := kind.workers
		m.peaks[localnet.Cloud] = max(m.peaks[localnet.Cloud], r.peak(localnet.Cloud))
		if err := r.network.RestartCloud(ctx, workers); err != nil {
			return m, err
		}
		var reencrypts, updates, transfers []time.Duration
		// The bare work takes turns with the real, so that both meet the same machine.
		for range rounds {
			if kind.erasing {
				if err := r.eraseInEachBatch(ctx); err != nil {
					return m, err
				}
			}
			t, err := r.revoke(ctx, nil)
			if err != nil {
				return m, err
			}
			settle(ctx)
			update, updateErr := b.update(workers)
			transfer, err := b.transfer(ctx, workers)
			if err := errors.Join(updateErr, err); err != nil {
				return m, err
			}
			// This one deletes the copies, which would otherwise count against the next.
			if _, err := r.revoke(ctx, nil); err != nil {
				return m, err
			}
			calls = append(calls, t.call)
			keys = append(keys, t.key)
			reencrypts = append(reencrypts, t.reencrypt)
			updates = append(updates, update)
			transfers = append(transfers, transfer)
		}
		m.pools[i] = pool{median(reencrypts), median(updates), median(transfers)}
	}
	m.revoke = median(calls)
	m.key = median(keys)
	m.firstResult = median(firsts)
	m.compute = median(computes)
	_, err = r.compute(ctx)
	for _, name := range watched {
		m.peaks[name] = max(m.peaks[name], r.peak(name))
	}
	return m, err
}

// pass is one run from upload to the computation after a revocation.
type pass struct {
	name            string
	values          int
	upload, compute time.Duration
	revocation
	storedBytes, peak int64
	large             *largeKey // for the wide table
}

func measureFlow(ctx context.Context, name string, s shape, uploads, rows int) (f pass, err error) {
	r, err := openRig(ctx, s, 1)
	if err != nil {
		return f, err
	}
	defer r.close()
	f.name = name
	f.values = uploads * rows * s.columns
	for range uploads {
		took, err := r.upload(ctx, rows)
		if err != nil {
			return f, err
		}
		f.upload += took
	}
	f.revocation, err = r.revoke(ctx, nil)
	if err != nil {
		return f, err
	}
	f.compute, err = r.compute(ctx)
	if err != nil {
		return f, err
	}
	node := r.network.Operator.Node
	for received, err := range node.Replay(ctx, 0, node.Namespace.Events(localnet.Cloud, schema.KindBatchStored, "*")) {
		if err != nil {
			return f, err
		}
		stored, _ := received.Event.(schema.BatchStored)
		f.storedBytes += stored.Bytes
	}
	for _, name := range []string{holder, localnet.CA, localnet.GM, localnet.Cloud, keeper} {
		f.peak = max(f.peak, r.peak(name))
	}
	if s != clinical {
		f.large, err = r.measureLargeKey(ctx, f.revocation)
	}
	return f, err
}

// functionsEach is how many functions each institution in a crowd holds.
const functionsEach = 3

// crowd is a revocation among many institutions and functions.
type crowd struct {
	institutions, functions int
	enrol, grant            time.Duration // each
	revoke, keyUpdate       time.Duration
	broadcastBytes          int64
}

// measureCrowd enrols every institution, and runs one of them: the GM's work is
// the same whether they are online or not, and each does its own on its own machine.
func measureCrowd(ctx context.Context, institutions, functions, rounds int) (c crowd, err error) {
	r, err := openRig(ctx, clinical, functions)
	if err != nil {
		return c, err
	}
	defer r.close()
	c.institutions = institutions
	c.functions = functions
	names := []string{keeper}
	for len(names) < institutions-1 {
		names = append(names, "i"+strconv.Itoa(len(names)))
	}
	c.enrol, err = timeEach(names[1:], func(_ int, name string) error { return r.network.Enroll(ctx, name, schema.RoleInstitution) })
	if err != nil {
		return c, err
	}
	c.grant, err = timeEach(names, func(i int, name string) error {
		for n := range functionsEach {
			if err := r.grant(ctx, name, (i*functionsEach+n)%functions); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		return c, err
	}
	c.grant /= functionsEach
	if _, err := r.upload(ctx, 100); err != nil {
		return c, err
	}
	var calls, updates []time.Duration
	for range rounds {
		if err := r.network.UpdateKeys(ctx, keeper); err != nil {
			return c, err
		}
		t, err := r.revoke(ctx, func() error {
			begun := time.Now()
			err := r.network.UpdateKeys(ctx, keeper)
			updates = append(updates, time.Since(begun))
			return err
		})
		if err != nil {
			return c, err
		}
		if len(t.bumped.Broadcasts) != functions {
			return c, fmt.Errorf("%d broadcasts came for %d functions", len(t.bumped.Broadcasts), functions)
		}
		calls = append(calls, t.call)
		c.broadcastBytes = 0
		for _, b := range t.bumped.Broadcasts {
			c.broadcastBytes += b.Update.Size
		}
	}
	c.revoke = median(calls)
	c.keyUpdate = median(updates)
	_, err = r.compute(ctx)
	return c, err
}

// timeEach returns the mean time of do, one call after another.
func timeEach(names []string, do func(int, string) error) (time.Duration, error) {
	begun := time.Now()
	for i, name := range names {
		if err := do(i, name); err != nil {
			return 0, err
		}
	}
	return time.Since(begun) / time.Duration(len(names)), nil
}
