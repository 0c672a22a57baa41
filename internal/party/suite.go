package party

import (
	"encoding/hex"
	"math/big"

	"github.com/ehrshare/ehrshare/internal/ledger"
	"github.com/ehrshare/ehrshare/schema"
	"github.com/ehrshare/ehrshare/scheme"
)

// This file turns what the ledger says into the suite's types.

// Epoch is the suite's name for a version of the ledger.
func Epoch(v ledger.Version) scheme.Epoch {
	epoch := scheme.Epoch{Version: v.Number}
	group, _ := hex.DecodeString(v.Group) // a bad hash matches no object
	copy(epoch.Group[:], group)
	return epoch
}

// maxWeightDigits is more than any suite's modulus holds, and keeps parsing cheap.
const maxWeightDigits = 128

// Weights gives a function's weights in the suite's form.
func Weights(f schema.Function) (scheme.Weights, error) {
	weights := make(scheme.Weights, len(f.Weights))
	for i, text := range f.Weights {
		weight, ok := parseWeight(text)
		if !ok {
			return nil, schema.ErrInvalid.Withf("weight %d of %q is not an integer of at most %d digits", i+1, f.Name, maxWeightDigits)
		}
		weights[i] = weight
	}
	return weights, nil
}

func parseWeight(text string) (*big.Int, bool) {
	if len(text) > maxWeightDigits {
		return nil, false
	}
	return new(big.Int).SetString(text, 10)
}
