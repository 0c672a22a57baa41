package ehrtest

import (
	"math"

	"github.com/ehrshare/ehrshare/agents/mi"
	"github.com/ehrshare/ehrshare/dataset"
	"github.com/ehrshare/ehrshare/internal/ops"
	"github.com/ehrshare/ehrshare/schema"
)

// Result is one record's identifier, and its result as a plain decimal such as "-0.25".
type Result struct{ ID, Value string }

// Results holds one Result per record, in upload order.
type Results []Result

// Values leaves out the identifiers.
func (r Results) Values() []string {
	values := make([]string, len(r))
	for i := range r {
		values[i] = r[i].Value
	}
	return values
}

// Compute has an institution compute a function on every record. Without the
// right, the error is schema.ErrDenied. It starts again if a change of the records overtakes it.
func (d *Deployment) Compute(institution, function string) (Results, error) {
	rows, _, err := d.ComputeSome(institution, function, mi.Query{})
	var results Results
	for _, row := range rows {
		results = append(results, row.Result)
	}
	return results, err
}

// Row is a Result with its record's place. Numbers count from 1.
type Row struct {
	Result
	Holder              string
	Upload, Batch, Slot int
	// Removed marks a record that has gone since the query's cursor. Its Result is empty.
	Removed bool
}

// ComputeSome is Compute on one holder's records, or on what has changed since a cursor, with
// labels. If the query has a cursor, which is "0" at first, it returns the one for the next call.
func (d *Deployment) ComputeSome(institution, function string, q mi.Query) (rows []Row, cursor string, err error) {
	if err := d.join(institution, schema.RoleInstitution); err != nil {
		return nil, "", err
	}
	right := schema.Right{Institution: institution, Function: function}
	err = ops.RestartIfStale(math.MaxInt, func() (err error) {
		rows = nil
		cursor, err = d.network.ComputeSome(d.ctx, right, q, func(batch mi.Batch) error {
			more, err := d.describeBatch(function, batch)
			rows = append(rows, more...)
			return err
		})
		return err
	})
	if err != nil {
		return nil, "", err
	}
	return rows, cursor, nil
}

func (d *Deployment) describeBatch(function string, batch mi.Batch) (rows []Row, err error) {
	f, err := d.network.Operator.Function(d.ctx, function)
	if err != nil {
		return nil, err
	}
	for r := range ops.Rows(batch) {
		row := Row{Holder: r.Holder, Upload: r.Upload, Batch: r.Batch, Slot: r.Slot, Removed: r.Removed}
		if !r.Removed {
			row.ID = r.ID
			row.Value, err = dataset.Result(f, r.Sum)
			if err != nil {
				return nil, err
			}
		}
		rows = append(rows, row)
	}
	return rows, nil
}
