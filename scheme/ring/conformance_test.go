package ring_test

import (
	"math/big"
	"testing"

	"github.com/ehrshare/ehrshare/scheme"
	"github.com/ehrshare/ehrshare/scheme/ring"
	"github.com/ehrshare/ehrshare/scheme/schemetest"
)

func TestConformance(t *testing.T) {
	power := func(n uint) *big.Int { return new(big.Int).Lsh(big.NewInt(1), n) }
	schemetest.Run(t, schemetest.Config{
		New: ring.New,
		Sizes: []scheme.Requirements{
			{Columns: 4, MaxValue: 1000, MaxWeight: big.NewInt(100)},
			{Columns: 1, MaxValue: 1, MaxWeight: big.NewInt(1)}, // one prime in Q
			{Columns: 10, MaxValue: 1 << 15, MaxWeight: power(15)},
			{Columns: 3, MaxValue: 1 << 38, MaxWeight: power(80)}, // the largest ring, nearly the widest noise
		},
		Updates: 100,
	})
}
