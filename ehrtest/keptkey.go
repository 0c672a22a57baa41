package ehrtest

import (
	"github.com/ehrshare/ehrshare/dataset"
	"github.com/ehrshare/ehrshare/internal/harness/keptkey"
	"github.com/ehrshare/ehrshare/internal/harness/localnet"
)

// KeptKey is a copy of a function key, such as a dishonest institution would keep.
type KeptKey struct {
	d        *Deployment
	function string
	key      *keptkey.Key
}

// KeepKey copies an institution's current key for a function.
func (d *Deployment) KeepKey(institution, function string) *KeptKey {
	d.t.Helper()
	d.must(d.network.UpdateKeys(d.ctx, institution))
	key, err := keptkey.CopyKey(d.network.Layout.Party(institution), function)
	d.must(err)
	return &KeptKey{d, function, key}
}

// Compute applies the key straight to the ciphertexts in the cloud's storage,
// past every check of rights and versions. On a batch that has been re-encrypted
// since the key was copied, its results are noise. An erased record is there until a
// purge, which leaves noise with no ID in its place, or drops its batch.
func (k *KeptKey) Compute() Results {
	d := k.d
	d.t.Helper()
	storage, err := keptkey.OpenStorage(d.ctx, d.network.Direct(localnet.Cloud))
	d.must(err)
	defer storage.Close()
	f, err := d.network.Operator.Function(d.ctx, k.function)
	d.must(err)
	var results Results
	for result, err := range storage.Apply(d.ctx, k.key) {
		d.must(err)
		value, err := dataset.Result(f, result.Sum)
		d.must(err)
		results = append(results, Result{ID: result.ID, Value: value})
	}
	return results
}
