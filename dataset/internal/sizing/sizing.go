// Package sizing chooses each column's range and decimals, and parameters that
// hold them. It is told what the columns need, and reads no file.
package sizing

import (
	"cmp"
	"errors"
	"fmt"
	"math/big"
	"slices"

	"github.com/ehrshare/ehrshare/dataset/internal/fixed"
	"github.com/ehrshare/ehrshare/dataset/internal/number"
	"github.com/ehrshare/ehrshare/internal/number/decimal"
	"github.com/ehrshare/ehrshare/internal/text/words"
	"github.com/ehrshare/ehrshare/schema"
	"github.com/ehrshare/ehrshare/scheme"
)

const (
	// With no functions known, every column should take weights of up to 10^2 with
	// six decimals.
	ordinaryWeightDigits = 8
	// leastWeightDigits are left when data comes first: enough for an ordinary precision.
	leastWeightDigits = 6
	// reserveBits of room for weights, about two digits, come before spare decimals.
	reserveBits = 7
	// maxWeightBits ends the search for room, far past any suite's limit.
	maxWeightBits = 512
	// Spare room is taken while the update key grows by at most a quarter, or stays
	// below this. On a wide table, one more prime costs hundreds of megabytes.
	smallUpdateKey = 32 << 20
	// With no functions known, room is worth more.
	largeUpdateKey = 128 << 20
)

// headrooms are tried in turn. internal/disclosure assumes the first.
var headrooms = []int64{10, 2, 1}

// Function is a weighted sum that the columns have to serve.
type Function interface {
	// LargestWeight is the bound on integer weights with which none has to be rounded for lack of room.
	LargestWeight(columns []fixed.Scale) *big.Int
	// RelativeError is the error bound, as a share of the largest result, when
	// weights are rounded to fit maxWeight.
	RelativeError(columns []fixed.Scale, maxWeight *big.Int) (*big.Rat, error)
}

// Choice is the layout of the columns, and the parameters that hold it.
type Choice struct {
	Scales       []fixed.Scale
	Requirements scheme.Requirements
	Scheme       scheme.Scheme
	Tight        bool // a column sized from a sample has less than the usual headroom
	// Unspared names the columns that would have had more decimals, given room.
	Unspared []string
}

// Priority says what gives way when a size cannot hold both.
type Priority uint8

// The priorities.
const (
	WeightsFirst Priority = iota // spare decimals give way to the digits of later weights
	DataFirst                    // those digits give way to spare decimals and to cost, as a precision will round them off
)

type planner struct {
	suite    func(scheme.Requirements) (scheme.Scheme, error)
	needs    []Need
	formulas []Function
	priority Priority

	failure error // from the suite, other than ErrInfeasible
	refusal error // why the last attempt did not fit
}

// attempt is one layout of the columns, with parameters that hold it.
type attempt struct {
	room   room
	scales []fixed.Scale
	needed scheme.Requirements
	scheme scheme.Scheme
}

// Choose finds the best layout for which the suite has parameters. If there is
// none, the error wraps scheme.ErrInfeasible.
func Choose(needs []Need, functions []Function, priority Priority, suite func(scheme.Requirements) (scheme.Scheme, error)) (*Choice, error) {
	p := &planner{suite: suite, needs: needs, formulas: functions, priority: priority}
	// With no functions, a suite too tight for ordinary weights gets what it can hold.
	goals := []int{ordinaryWeightDigits, 1, 0}
	if len(p.formulas) > 0 {
		goals = []int{0}
	}
	for _, goal := range goals {
		a := p.generous()
		if a == nil {
			a = p.exact(goal)
		}
		if a == nil {
			a = p.rounded(goal)
		}
		if a != nil {
			a = p.fewerPrimes(p.trim(p.widen(a, p.sameSize(a))))
		}
		if p.failure != nil {
			return nil, p.failure
		}
		if a != nil {
			sampled := slices.ContainsFunc(needs, func(n Need) bool { return n.Open && n.Stated.Max == "" })
			return &Choice{a.scales, a.needed, a.scheme, sampled && a.room.headroom < headrooms[0], p.unspared(a)}, nil
		}
	}
	return nil, p.refusal
}

func (p *planner) unspared(a *attempt) (names []string) {
	for i, s := range a.scales {
		if !s.Rounded && s.Decimals < p.needs[i].column(room{headroom: a.room.headroom, spare: true}).Decimals {
			names = append(names, s.Name)
		}
	}
	return names
}

// generous also leaves room for ordinary weights, beside the functions that are
// known, where that is cheap. The smallest ring that fits those may fit little else.
func (p *planner) generous() *attempt {
	if len(p.formulas) == 0 {
		return nil
	}
	a := p.exact(ordinaryWeightDigits)
	if a == nil || a.room.headroom < headrooms[0] || a.scheme.Limits().UpdateKeyBytes > smallUpdateKey {
		return nil
	}
	return a
}

// lay returns nil if a value cannot be held in an integer.
func (p *planner) lay(r room) *attempt {
	columns := make([]schema.Column, len(p.needs))
	for i := range p.needs {
		columns[i] = p.needs[i].column(r)
	}
	scales, err := fixed.Scales(columns)
	if err != nil {
		p.refusal = fmt.Errorf("%w: %w; lower its max or decimals, or set id if it is an identifier", scheme.ErrInfeasible, err)
		return nil
	}
	a := &attempt{room: r, scales: scales, needed: scheme.Requirements{Columns: len(scales), MaxValue: 1}}
	for _, s := range scales {
		a.needed.MaxValue = max(a.needed.MaxValue, int64(s.Limit))
	}
	return a
}

// try returns a copy of a with parameters for weights of up to maxWeight, or nil.
func (p *planner) try(a *attempt, maxWeight *big.Int) *attempt {
	if a == nil || p.failure != nil {
		return nil
	}
	b := *a
	b.needed.MaxWeight = maxWeight
	var err error
	switch b.scheme, err = p.suite(b.needed); {
	case err == nil:
		return &b
	case errors.Is(err, scheme.ErrInfeasible):
		widest := slices.MaxFunc(a.scales, func(s, t fixed.Scale) int { return cmp.Compare(s.Limit, t.Limit) })
		p.refusal = fmt.Errorf("the widest column is %q, with max %s and %s: %w", widest.Name, widest.Max, words.Count(widest.Decimals, "decimal"), err)
	default:
		p.failure = err
	}
	return nil
}

// wantedWeight is the largest integer weight of the exact formulas, and of weights
// with so many digits on every column.
func (p *planner) wantedWeight(a *attempt, digits int) *big.Int {
	largest := big.NewInt(1)
	for _, f := range p.formulas {
		if x := f.LargestWeight(a.scales); x.Cmp(largest) > 0 {
			largest = x
		}
	}
	if digits == 0 {
		return largest
	}
	fewest, most := number.MaxDecimals, 0
	for _, s := range a.scales {
		fewest, most = min(fewest, s.Decimals), max(most, s.Decimals)
	}
	if ordinary := decimal.Shift(big.NewRat(1, 1), digits+most-fewest).Num(); ordinary.Cmp(largest) > 0 {
		return ordinary
	}
	return largest
}

func (p *planner) tryExact(r room, goal int) *attempt {
	a := p.lay(r)
	if a == nil {
		return nil
	}
	return p.try(a, p.wantedWeight(a, goal))
}

// exact gives up headroom before exactness. Unless data comes first, spare decimals
// must not cost a larger size, nor take the last of the room for later weights.
func (p *planner) exact(goal int) *attempt {
	for _, headroom := range headrooms {
		a := p.tryExact(room{headroom: headroom}, goal)
		if a == nil {
			continue
		}
		if spare := p.lay(room{headroom: headroom, spare: true}); spare != nil {
			roomy := new(big.Int).Lsh(p.wantedWeight(spare, goal), reserveBits)
			if spare = p.try(spare, roomy); p.sameSize(a)(spare) {
				return spare
			}
		}
		if p.priority == DataFirst {
			return cmp.Or(p.spareFirst(a, goal), a)
		}
		return a
	}
	return nil
}

// spareFirst makes room for spare decimals: from the digits of later weights, or else with a larger size.
func (p *planner) spareFirst(a *attempt, goal int) *attempt {
	r := room{headroom: a.room.headroom, spare: true}
	for digits := goal; digits >= min(goal, leastWeightDigits); digits-- {
		if b := p.tryExact(r, digits); p.sameSize(a)(b) {
			return b
		}
	}
	if b := p.tryExact(r, goal); b != nil && b.scheme.Limits().UpdateKeyBytes <= largeUpdateKey {
		return b
	}
	return nil
}

// rounded shares the room between cells and weights so that the worst function's
// error is least.
func (p *planner) rounded(goal int) *attempt {
	var lost error
	for _, headroom := range headrooms {
		var best *attempt
		var least *big.Rat
		for digits := 18; digits > 0; digits-- {
			r := room{headroom: headroom, spare: true, digits: digits}
			a := p.tryExact(r, goal)
			exactWeights := a != nil
			if a == nil && len(p.formulas) > 0 {
				a = p.widen(p.try(p.lay(r), big.NewInt(1)), func(b *attempt) bool { return b != nil })
			}
			if a == nil {
				continue
			}
			if worst, err := p.worstError(a); err != nil {
				lost = err
			} else if best == nil || worst.Cmp(least) < 0 {
				best, least = a, worst
			}
			if exactWeights {
				break // fewer digits can only be worse
			}
		}
		if best != nil {
			return best
		}
	}
	if lost != nil {
		p.refusal = fmt.Errorf("%w: %w", scheme.ErrInfeasible, lost)
	}
	return nil
}

func (p *planner) worstError(a *attempt) (*big.Rat, error) {
	worst := new(big.Rat)
	for _, f := range p.formulas {
		relative, err := f.RelativeError(a.scales, a.needed.MaxWeight)
		if err != nil {
			return nil, err
		}
		if relative.Cmp(worst) > 0 {
			worst = relative
		}
	}
	return worst, nil
}

// sameSize returns a test for attempts that cost about what base does.
func (p *planner) sameSize(base *attempt) func(*attempt) bool {
	limits, budget := base.scheme.Limits(), p.keyBudget(base)
	return func(a *attempt) bool {
		return a != nil && a.scheme.Limits().BatchSize == limits.BatchSize && a.scheme.Limits().UpdateKeyBytes <= budget
	}
}

// keyBudget is the largest update key that costs about what base's does.
func (p *planner) keyBudget(base *attempt) int64 {
	key := base.scheme.Limits().UpdateKeyBytes
	if len(p.formulas) == 0 {
		return max(key+key/4, largeUpdateKey)
	}
	return max(key+key/4, smallUpdateKey)
}

// widen raises the bound on weights to the last power of two that is allowed.
func (p *planner) widen(a *attempt, allowed func(*attempt) bool) *attempt {
	if a == nil {
		return nil
	}
	for low, high := a.needed.MaxWeight.BitLen(), maxWeightBits; low <= high; {
		bits := (low + high) / 2
		if b := p.try(a, new(big.Int).Lsh(big.NewInt(1), uint(bits))); allowed(b) {
			a, low = b, bits+1
		} else {
			high = bits - 1
		}
	}
	return a
}
