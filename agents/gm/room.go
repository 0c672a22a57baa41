package gm

import (
	"math"
	"slices"
	"strings"

	"github.com/ehrshare/ehrshare/internal/ledger"
	"github.com/ehrshare/ehrshare/schema"
)

// This file keeps a revocation small enough to publish, whatever the broker's largest message is.

// sizeTest reports whether an event is small enough to publish.
type sizeTest func(schema.Event) bool

// checkRevocable refuses a right after which some institution could no longer lose all of its own in one revocation.
func checkRevocable(f facts, right schema.Right) error {
	if f.view.Version >= f.limits.MaxVersions {
		return schema.ErrLimit.Withf("this deployment has used all of its %d versions, so the right could never be revoked; make a new one and upload again", f.limits.MaxVersions)
	}
	bump := largestBump(f.view, right)
	if !f.fits(bump) {
		return schema.ErrLimit.Withf("with this right, a revocation of the %d functions in use would be too large for one event; "+
			"revoke functions that are no longer needed, use shorter names, or raise the broker's max_payload if it is below 512 KiB", len(bump.Broadcasts))
	}
	return nil
}

// largestBump is the largest entry that revoking all of one institution's rights could take, once a right is added.
func largestBump(view ledger.View, added schema.Right) schema.VersionBumped {
	// Every field is at its longest.
	hash := strings.Repeat("0", 64)
	name := strings.Repeat("x", schema.MaxName)
	blob := schema.Blob{SHA256: hash, Size: math.MaxInt64, Chunk: schema.MaxMessage}
	bump := schema.VersionBumped{
		Cause:    schema.Cause{By: name, Operation: name},
		Version:  math.MaxUint64,
		Reason:   strings.Repeat("x", maxReason),
		GroupKey: blob,
		Group:    hash,
	}

	const rightOverhead = 26 // the most that msgpack adds to a right's two names
	inUse := map[string]bool{}
	rightsOf := map[string][]schema.Right{}
	bytesOf := map[string]int{}
	largest := added.Institution
	for _, t := range append(ledger.Held(view.Tenures()), ledger.Tenure{Right: added}) {
		if !inUse[t.Function] {
			inUse[t.Function] = true
			bump.Broadcasts = append(bump.Broadcasts, schema.Broadcast{Function: t.Function, Update: blob})
		}
		rightsOf[t.Institution] = append(rightsOf[t.Institution], t.Right)
		bytesOf[t.Institution] += len(t.Institution) + len(t.Function) + rightOverhead
		if bytesOf[t.Institution] > bytesOf[largest] {
			largest = t.Institution
		}
	}
	bump.Revoked = rightsOf[largest]
	return bump
}

// trimWarnings shortens a bump's warnings until it fits. They must not stand in the way of the revocation itself.
func trimWarnings(bumped schema.VersionBumped, fits sizeTest) (schema.VersionBumped, error) {
	for !fits(bumped) {
		if len(bumped.Ineffective) == 0 {
			return bumped, schema.ErrLimit.Withf("this revocation, with its %d broadcasts, is too large for one event; "+
				"revoke for one institution at a time, or raise the broker's max_payload if it is below 512 KiB", len(bumped.Broadcasts))
		}
		bumped.Ineffective = bumped.Ineffective[:len(bumped.Ineffective)/2]
	}
	return bumped, nil
}

// splitBroadcast spreads a broadcast's list of institutions over as many events as it takes.
func splitBroadcast(e schema.UPIBroadcast, fits sizeTest) []schema.Event {
	if len(e.Holders) < 2 || fits(e) {
		return []schema.Event{e}
	}
	half := len(e.Holders) / 2
	first, second := e, e
	first.Holders = e.Holders[:half]
	second.Holders = e.Holders[half:]
	return slices.Concat(splitBroadcast(first, fits), splitBroadcast(second, fits))
}
