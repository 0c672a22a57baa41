package precision

import (
	"fmt"
	"math/big"

	"github.com/ehrshare/ehrshare/internal/number/decimal"
	"github.com/ehrshare/ehrshare/schema"
	"github.com/ehrshare/ehrshare/scheme"
)

// Reach bounds the absolute value of f's results in fixed point, noise included.
//
// An error bound holds only for cells within their column's Max. An exact function
// is right for any cell that the suite takes, and a holder's own program may have
// stored such, so its reach goes by maxValue.
func Reach(f schema.Function, columns []schema.Column, maxValue int64) (*big.Int, error) {
	width, err := Width(f)
	if err != nil {
		return nil, err
	}
	reach := big.NewInt(Terms * width)
	for i, text := range f.Weights {
		x, ok := new(big.Int).SetString(text, 10)
		if !ok {
			return nil, fmt.Errorf("weight %d of %q is not an integer", i+1, f.Name)
		}
		largest := big.NewInt(maxValue)
		if own := decimal.Ceiling(decimal.Shift(limit(columns[i]), columns[i].Decimals)); f.ErrorBound != "" && own.Cmp(largest) < 0 {
			largest = own
		}
		reach.Add(reach, x.Mul(x.Abs(x), largest))
	}
	return reach, nil
}

// CheckRoom refuses a function whose results, with their noise, could wrap around.
func CheckRoom(f schema.Function, columns []schema.Column, limits scheme.Limits) error {
	reach, err := Reach(f, columns, limits.MaxValue)
	if err != nil {
		return err
	}
	room := new(big.Int).Mul(big.NewInt(int64(len(columns))), big.NewInt(limits.MaxValue))
	if reach.Cmp(room.Mul(room, limits.MaxWeight)) > 0 {
		return fmt.Errorf("its results and the noise of the precision %s do not fit this deployment; choose a smaller precision, or plan a deployment with it", f.Precision)
	}
	return nil
}
