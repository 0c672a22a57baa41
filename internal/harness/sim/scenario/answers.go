package scenario

import (
	"iter"

	"github.com/ehrshare/ehrshare/agents/mi"
	"github.com/ehrshare/ehrshare/internal/harness/sim/model"
	"github.com/ehrshare/ehrshare/internal/harness/sim/oracle"
	"github.com/ehrshare/ehrshare/schema"
)

// This file works out true results from the tables.

// answers streams a function's true result for some of the records.
func (p *player) answers(f function, picked model.Selection) iter.Seq2[answer, error] {
	return func(yield func(answer, error) bool) {
		for i, u := range p.records.Uploads[:len(picked)] {
			if picked[i].Len() == 0 {
				continue
			}
			row := 0
			for truth, err := range u.Table.answers(f) {
				if err != nil {
					yield(answer{}, err)
					return
				}
				if picked[i].Has(row) && !yield(answer{truth, u.Place(row)}, nil) {
					return
				}
				row++
			}
		}
	}
}

// answer is a record's true result, and where the record is.
type answer struct {
	oracle.Answer
	model.Place
}

func (u *upload) answers(f function) iter.Seq2[oracle.Answer, error] {
	return func(yield func(oracle.Answer, error) bool) {
		next, stop := iter.Pull2(u.checked.Records())
		defer stop()
		for record, err := range u.checked.Exact() {
			var answer oracle.Answer
			if err == nil {
				answer = oracle.Answer{ID: record.ID, Value: f.plain.Of(record.Cells)}
			}
			if err == nil && f.Precision != "" {
				var encoded schema.Record
				encoded, err, _ = next()
				answer.Rounded = f.rounded.Sum(encoded.Values)
			}
			if !yield(answer, err) || err != nil {
				return
			}
		}
	}
}

// check sets one result against its answer, which is the zero one if there should be none.
func (p *player) check(f function, comparison *oracle.Comparison, got mi.Result, want answer) error {
	if f.noise != nil && want.Rounded != nil {
		f.noise.Add(want.Batch*p.batchSize+want.Slot, got.Sum, want.Rounded)
	}
	return comparison.Add(got, want.Answer)
}
