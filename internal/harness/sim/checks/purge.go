package checks

import (
	"context"
	"math/big"
	"slices"

	"github.com/ehrshare/ehrshare/internal/encoding/bitset"
	"github.com/ehrshare/ehrshare/internal/harness/keptkey"
	"github.com/ehrshare/ehrshare/schema"
)

// Search looks in batches for records that should be gone, by their identifiers and by their results.
type Search struct {
	// Key is a valid one. Without it, only identifiers are looked for.
	Key *keptkey.Key
	// Lucky reports whether so many true results can be chance, as an erased slot decrypts to noise.
	Lucky func(hits, tries int) bool
}

// Truth is the sum that Search.Key gives for the record of a slot, or nil if that is not known.
type Truth func(slot int) *big.Int

// Remains returns the slots of a batch that give their record away.
func (s Search) Remains(batch schema.Batch, truth Truth) (bitset.Set, error) {
	var named, hits bitset.Set
	for slot, id := range batch.IDs {
		if id != "" {
			named.Add(slot)
		}
	}
	if s.Key == nil || !slices.Contains(batch.IDs, "") {
		return named, nil
	}
	results, err := s.Key.Decrypt(batch)
	if err != nil {
		return nil, err
	}
	tries := 0
	for slot, result := range results {
		if named.Has(slot) {
			continue
		}
		sum := truth(slot)
		if sum == nil {
			continue
		}
		tries++
		// A row that the holder left out is zero, which a true result is more often than noise is.
		if sum.Sign() != 0 && sum.Cmp(result.Sum) == 0 {
			hits.Add(slot)
		}
	}
	if s.Lucky(hits.Len(), tries) {
		return named, nil
	}
	return named.Union(hits), nil
}

// Purged is what a search of one batch has found.
type Purged struct {
	Batch  int
	Erased int // slots that should be empty
	Left   int // those of them that are not
}

// Storage searches every batch that can still be read. expect says which of its slots should have been purged, and what they held.
func (s Search) Storage(ctx context.Context, storage *keptkey.Storage, expect func(keptkey.Stored) (bitset.Set, Truth)) (found []Purged, err error) {
	for batch, err := range storage.Readable(ctx) {
		if err != nil {
			return nil, err
		}
		erased, truth := expect(batch)
		remains, err := s.Remains(batch.Batch, truth)
		if err != nil {
			return nil, err
		}
		gone := erased.Without(remains)
		found = append(found, Purged{Batch: batch.Number, Erased: erased.Len(), Left: erased.Len() - gone.Len()})
	}
	return found, nil
}
