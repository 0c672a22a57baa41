package mi

import (
	"math/big"
	"slices"

	"github.com/ehrshare/ehrshare/internal/ledger"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/schema"
	"github.com/ehrshare/ehrshare/scheme"
)

// This file decides whether a key belongs to a right that is held. It does no I/O.

// grant is what a function key has to match: a right that is held, as the ledger has it.
type grant struct {
	entry   uint64 // the number of its ledger entry
	hash    string // that entry's
	version uint64 // in which it was made
}

func findGrant(view ledger.View, right schema.Right) (grant, error) {
	tenure, err := view.Authorize(right)
	if err != nil {
		return grant{}, err
	}
	then := view.At(tenure.Granted)
	return grant{entry: tenure.Granted, hash: then.Head.Hash, version: then.Version}, nil
}

// issued reports whether a key was issued under this grant. After a restore, the
// numbers of entries and of versions are used again, so the number alone does not tell.
func (g grant) issued(key party.FunctionKey) bool {
	sameEntry := key.Granted == g.entry && (key.GrantHash == g.hash || predatesGrantHashes(key))
	return sameEntry && key.Key.Epoch().Version >= g.version
}

// isHeld reports whether a stored key is that of a right which the institution holds.
func isHeld(view ledger.View, institution string, key party.FunctionKey) bool {
	g, err := findGrant(view, schema.Right{Institution: institution, Function: key.Function})
	return err == nil && g.issued(key) && matchesLedger(view, key.Function, key.Key)
}

// matchesLedger reports whether a key is for a group key that the ledger names, and has the function's weights.
func matchesLedger(view ledger.View, function string, key scheme.FunctionKey) bool {
	epoch := key.Epoch()
	if epoch.Version < 1 || epoch.Version > view.Version {
		return false
	}
	if epoch != party.Epoch(view.VersionInfo(epoch.Version)) {
		return false
	}
	defined, _ := view.Function(function)
	weights, err := party.Weights(defined)
	return err == nil && slices.EqualFunc(weights, key.Weights(), func(a, b *big.Int) bool { return a.Cmp(b) == 0 })
}

// grantedAgain is the error for work that began under an earlier grant of a function.
func grantedAgain(function string) error {
	return schema.ErrStale.Withf("%q has been revoked and granted again", function)
}
