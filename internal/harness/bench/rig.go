package bench

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"iter"
	"math/big"
	"os"
	"slices"
	"strconv"
	"time"

	"github.com/ehrshare/ehrshare/agents/eh"
	"github.com/ehrshare/ehrshare/agents/mi"
	"github.com/ehrshare/ehrshare/internal/deploy"
	"github.com/ehrshare/ehrshare/internal/encoding/bitset"
	"github.com/ehrshare/ehrshare/internal/harness/localnet"
	"github.com/ehrshare/ehrshare/internal/suites"
	"github.com/ehrshare/ehrshare/internal/transport/flow"
	"github.com/ehrshare/ehrshare/schema"
	"github.com/ehrshare/ehrshare/scheme"
)

const (
	holder   = "holder"
	keeper   = "keeper" // holds its function throughout
	leaver   = "leaver" // is revoked again and again
	patience = 5 * time.Minute
)

// shape is the size of a table's values and of its functions' weights.
type shape struct {
	columns             int
	maxValue, maxWeight int64
}

var (
	clinical = shape{10, 1 << 15, 1 << 15}
	// polygenic is genotypes 0 to 2 under 12-decimal weights.
	polygenic = shape{800, 2, 1e12}
)

// mix is a cheap hash, from which synthetic values and weights follow without being stored.
func mix(a, b int, bound int64) int64 {
	x := uint64(a+1)*0x9e3779b97f4a7c15 ^ uint64(b+1)*0xc2b2ae3d27d4eb4f
	x = (x ^ x>>29) * 0xbf58476d1ce4e5b9
	return int64((x^x>>32)%uint64(2*bound+1)) - bound
}

func (s shape) record(row int) schema.Record {
	values := make([]int64, s.columns)
	for i := range values {
		values[i] = mix(row, i, s.maxValue)
	}
	return schema.Record{ID: strconv.Itoa(row), Values: values}
}

func (s shape) records(from, to int) iter.Seq2[schema.Record, error] {
	return func(yield func(schema.Record, error) bool) {
		for row := from; row < to; row++ {
			if !yield(s.record(row), nil) {
				return
			}
		}
	}
}

func (s shape) weight(function, column int) int64 { return mix(-function-2, column, s.maxWeight) }

func functionName(n int) string { return "f" + strconv.Itoa(n) }

// rig is a deployment in which every agent and the broker is a process. The workers are
// in the cloud, as they are by default.
type rig struct {
	network *localnet.Network
	shape
	suite  scheme.Scheme
	root   string
	stored int
	erased bitset.Set // rows
}

func openRig(ctx context.Context, s shape, functions int) (*rig, error) {
	return openProxiedRig(ctx, s, functions, false)
}

// openProxiedRig can put a proxy before the broker, which counts bytes and costs time.
func openProxiedRig(ctx context.Context, s shape, functions int, proxied bool) (r *rig, err error) {
	r = &rig{shape: s}
	plan, err := suites.Choose("bench", suites.Ring, false)
	if err != nil {
		return nil, err
	}
	r.suite, err = plan(scheme.Requirements{Columns: s.columns, MaxValue: s.maxValue, MaxWeight: big.NewInt(s.maxWeight)})
	if err != nil {
		return nil, err
	}
	spec := deploy.Spec{Name: "bench", Suite: r.suite}
	for i := range s.columns {
		spec.Columns = append(spec.Columns, schema.Column{Name: "c" + strconv.Itoa(i), Max: strconv.FormatInt(s.maxValue, 10)})
	}
	r.root, err = os.MkdirTemp("", "ehrshare-bench-")
	if err != nil {
		return nil, err
	}
	r.network, err = localnet.Open(ctx, localnet.Config{
		Topology: localnet.Topology{Processes: true}, Spec: spec, Root: r.root, Timeout: patience, Log: io.Discard, Proxied: proxied,
	})
	if err == nil {
		err = r.populate(ctx, functions)
	}
	if err != nil {
		r.close()
		return nil, err
	}
	return r, nil
}

func (r *rig) populate(ctx context.Context, functions int) error {
	for n := range functions {
		f := schema.Function{Name: functionName(n)}
		for i := range r.columns {
			f.Weights = append(f.Weights, strconv.FormatInt(r.weight(n, i), 10))
		}
		if _, err := r.network.Operator.Define(ctx, f); err != nil {
			return err
		}
	}
	err := errors.Join(r.network.Join(ctx, holder, schema.RoleHolder), r.network.Join(ctx, keeper, schema.RoleInstitution), r.network.Enroll(ctx, leaver, schema.RoleInstitution))
	if err == nil {
		err = r.grant(ctx, keeper, 0)
	}
	if err != nil {
		return err
	}
	return r.network.UpdateKeys(ctx, keeper)
}

func (r *rig) close() {
	if r.network != nil {
		r.network.Close()
	}
	_ = os.RemoveAll(r.root) // it is a temporary folder
}

func (r *rig) grant(ctx context.Context, institution string, function int) error {
	_, err := r.network.Operator.Grant(ctx, schema.Right{Institution: institution, Function: functionName(function)}, false)
	return err
}

func (r *rig) upload(ctx context.Context, rows int) (time.Duration, error) {
	begun := time.Now()
	_, err := r.network.UploadWith(ctx, holder, strconv.Itoa(r.stored), r.records(r.stored, r.stored+rows), eh.Options{})
	r.stored += rows
	return time.Since(begun), err
}

// eraseInEachBatch takes the first record that is left of every batch, but for the very last.
func (r *rig) eraseInEachBatch(ctx context.Context) error {
	var ids []string
	batchSize := r.suite.Limits().BatchSize
	for row := 0; row < r.stored; row += batchSize {
		first := row
		for r.erased.Has(first) {
			first++
		}
		if first < r.stored-1 {
			r.erased.Add(first)
			ids = append(ids, strconv.Itoa(first))
		}
	}
	if len(ids) == 0 {
		return nil
	}
	if _, err := r.network.Erase(ctx, holder, schema.EraseRequest{Holder: holder, IDs: ids}); err != nil {
		return err
	}
	// The first erasure starts a version of its own.
	view, err := r.network.Operator.Node.Sync(ctx)
	if err != nil {
		return err
	}
	return r.network.Operator.WaitReencrypted(ctx, view.Version, nil)
}

// eachResult has the keeper compute its function, and passes on each record's result in order.
func (r *rig) eachResult(ctx context.Context, each func(mi.Result) error) error {
	right := schema.Right{Institution: keeper, Function: functionName(0)}
	_, err := r.network.ComputeSome(ctx, right, mi.Query{}, func(batch mi.Batch) error {
		for _, result := range batch.Results {
			if err := each(result); err != nil {
				return err
			}
		}
		return nil
	})
	return err
}

// compute times the keeper's function on every record, and checks every result.
func (r *rig) compute(ctx context.Context) (time.Duration, error) {
	row := 0
	begun := time.Now()
	err := r.eachResult(ctx, func(result mi.Result) error {
		for r.erased.Has(row) {
			row++
		}
		row++
		return r.check(row-1, result)
	})
	if err == nil && row != r.stored {
		err = fmt.Errorf("%d results came for %d records", row, r.stored)
	}
	return time.Since(begun), err
}

func (r *rig) check(row int, result mi.Result) error {
	var want int64
	for i := range r.columns {
		want += r.weight(0, i) * mix(row, i, r.maxValue)
	}
	if !result.Sum.IsInt64() || result.Sum.Int64() != want {
		return fmt.Errorf("the result for record %d is wrong", row)
	}
	return nil
}

var errEnough = errors.New("enough")

// firstResult times the keeper's function up to its first result.
func (r *rig) firstResult(ctx context.Context) (took time.Duration, err error) {
	begun := time.Now()
	err = r.eachResult(ctx, func(result mi.Result) error {
		took = time.Since(begun)
		return cmp.Or(r.check(0, result), errEnough)
	})
	if errors.Is(err, errEnough) {
		err = nil
	}
	return took, err
}

// revocation is the timeline of one revocation.
type revocation struct {
	bumped    schema.VersionBumped
	call      time.Duration // of revoke itself
	key       time.Duration // from its return until the cloud has the update key
	reencrypt time.Duration // from then until reencryption-completed
}

// revoke runs one revocation to its end. meanwhile, if not nil, runs as soon as revoke has returned.
func (r *rig) revoke(ctx context.Context, meanwhile func() error) (t revocation, err error) {
	if err := r.grant(ctx, leaver, 0); err != nil {
		return t, err
	}
	settle(ctx)
	operator := r.network.Operator
	position, err := operator.Node.Events.End(ctx, operator.Node.AllEvents())
	if err != nil {
		return t, err
	}
	begun := time.Now()
	t.bumped, err = operator.Revoke(ctx, schema.RevokeRequest{Institutions: []string{leaver}})
	if err != nil {
		return t, err
	}
	returned := time.Now()
	t.call = returned.Sub(begun)
	if meanwhile != nil {
		if err := meanwhile(); err != nil {
			return t, err
		}
	}
	if err := operator.WaitReencrypted(ctx, t.bumped.Version, nil); err != nil {
		return t, err
	}
	// All agents share this machine's clock, so the events' own times can be compared.
	var issued time.Time
	for received, err := range operator.Node.Replay(ctx, position, operator.Node.AllEvents()) {
		if err != nil {
			return t, err
		}
		at := time.UnixMilli(received.Header.Time)
		switch received.Event.(type) {
		case schema.UpdateKeyIssued:
			issued = at
			t.key = max(0, at.Sub(returned))
		case schema.ReencryptionCompleted:
			t.reencrypt = at.Sub(issued)
		}
	}
	return t, r.network.UpdateKeys(ctx, keeper)
}

// settle lets the broker finish deleting the last version's files, which would
// otherwise slow the next measurement in proportion to the data.
func settle(ctx context.Context) { flow.Sleep(ctx, 300*time.Millisecond) }

func median(times []time.Duration) time.Duration {
	return slices.Sorted(slices.Values(times))[len(times)/2]
}

func (r *rig) peak(name string) int64 { return localnet.PeakMemory(r.network.PID(name)) }
