package lwe_test

import (
	"math/big"
	"testing"

	"github.com/ehrshare/ehrshare/scheme"
	"github.com/ehrshare/ehrshare/scheme/lwe"
	"github.com/ehrshare/ehrshare/scheme/schemetest"
)

func TestConformanceCompact(t *testing.T) {
	// Seventeen flags with the weights of the Charlson index. This size runs
	// with every default, at n = 64; the others run at n = 8, for speed.
	charlson := scheme.Requirements{Columns: 17, MaxValue: 1, MaxWeight: big.NewInt(6)}
	schemetest.Run(t, schemetest.Config{
		New: func(req scheme.Requirements) (scheme.Scheme, error) {
			if req.Columns == charlson.Columns {
				return lwe.NewInsecure(req, lwe.Options{})
			}
			return lwe.NewInsecure(req, lwe.Options{N: 8})
		},
		Sizes: []scheme.Requirements{
			{Columns: 5, MaxValue: 9, MaxWeight: big.NewInt(7)},
			{Columns: 1, MaxValue: 1, MaxWeight: big.NewInt(1)},
			{Columns: 3, MaxValue: 200, MaxWeight: big.NewInt(30)},
			charlson,
		},
		Updates: 15,
	})
}

func TestConformanceLiteral(t *testing.T) {
	schemetest.Run(t, schemetest.Config{
		New: func(req scheme.Requirements) (scheme.Scheme, error) {
			return lwe.NewInsecure(req, lwe.Options{Literal: true, N: 2})
		},
		Sizes: []scheme.Requirements{
			{Columns: 5, MaxValue: 1, MaxWeight: big.NewInt(1)},
			{Columns: 17, MaxValue: 1, MaxWeight: big.NewInt(6)},
		},
		Updates: 15,
	})
}
