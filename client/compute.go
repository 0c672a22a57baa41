package client

import (
	"context"
	"io"
	"iter"
	"slices"

	"github.com/ehrshare/ehrshare/agents/mi"
	"github.com/ehrshare/ehrshare/dataset"
	"github.com/ehrshare/ehrshare/internal/ops"
	"github.com/ehrshare/ehrshare/schema"
)

// computeAttempts is how often a computation is tried, if changes of the records keep overtaking it.
const computeAttempts = 10

// Result is one record's identifier, and its result as a plain decimal such as "-0.25".
type Result struct {
	ID    string `json:"id"`
	Value string `json:"value"`
	// Probability is what the function's link makes of Value. It is empty if there is none.
	Probability string `json:"probability,omitempty"`

	// These are set only if ComputeOptions ask for them. Numbers count from 1.
	Holder string `json:"holder,omitempty"`
	Upload int    `json:"upload,omitempty"`
	Batch  int    `json:"batch,omitempty"`
	Slot   int    `json:"slot,omitempty"`
	// Change is "added" or "removed". A removed record has neither an ID nor a Value.
	Change string `json:"change,omitempty"`
}

// Compute returns an institution's result for every record, in upload order.
// Without the right, the error is schema.ErrDenied. For more records than fit in
// memory, or to choose options, use OpenComputation.
func (c *Client) Compute(ctx context.Context, function string) (results []Result, err error) {
	err = c.ComputeWith(ctx, function, ComputeOptions{}, func(computation *Computation) error {
		results = nil
		for result, err := range computation.Results(ctx) {
			if err != nil {
				return err
			}
			results = append(results, result)
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	return results, nil
}

// ComputeWith opens a computation, hands it to use, and closes it. If any of its records are erased or
// replaced meanwhile, it starts again, so use must discard what an earlier call has left.
func (c *Client) ComputeWith(ctx context.Context, function string, o ComputeOptions, use func(*Computation) error) (err error) {
	defer mark(&err)
	return ops.RestartIfStale(computeAttempts, func() error {
		computation, err := c.OpenComputation(ctx, function, o)
		if err != nil {
			return err
		}
		defer computation.Close()
		return use(computation)
	})
}

// ComputeOptions adjust a computation.
type ComputeOptions struct {
	// SkipDamaged leaves out each batch that has a result which the function cannot
	// give. Otherwise the first is an error, which matches ErrDamaged and is a *DamagedBatch.
	SkipDamaged bool
	// Holder keeps only this holder's records.
	Holder string
	// Since is the Cursor of an earlier computation, or "0" for the start. The results are then
	// the records removed since, and those added, each with its Batch, Slot and Change. That
	// computation must have been of the same function, and on this Holder's records or on all.
	Since string
	// With labels each result with any of "holder", "upload", "batch" and "slot".
	With []string
}

// DamagedBatch names a batch whose results cannot be trusted, and whose upload it is.
type DamagedBatch = mi.DamagedBatch

// Computation is one function on the records that were stored when it was opened.
// It is for one goroutine at a time.
type Computation struct {
	Function Function
	Records  int64
	// Cursor is the ComputeOptions.Since for the next run. It is set if this one had one.
	// Read it after the results: it also names the Skipped batches, so that the next run has those.
	Cursor string
	// Shared counts the identifiers that the last whole pass met at more than one holder, among
	// its first eight million records. It stays 0 if results are labelled with their holder.
	Shared int
	// Skipped lists the batches that the last pass over the results left out.
	Skipped []DamagedBatch

	source   *mi.Computation
	labels   []string
	progress func(done, total int64)
	release  func()
}

// OpenComputation starts a computation as an institution. Other processes wait
// for the institution's folder until it is closed.
func (c *Client) OpenComputation(ctx context.Context, function string, o ComputeOptions) (_ *Computation, err error) {
	defer mark(&err)
	labels, err := o.labels()
	if err != nil {
		return nil, err
	}
	folder, err := c.layout.Find(c.as, schema.RoleInstitution)
	if err != nil {
		return nil, err
	}
	agent, release, err := c.borrow(ctx, folder, schema.RoleInstitution)
	if err != nil {
		return nil, err
	}
	source, err := ops.OpenComputation(ctx, agent.Institution, function, mi.Query{Holder: o.Holder, Since: o.Since})
	if err != nil {
		release()
		return nil, err
	}
	computation := &Computation{
		Function: describeFunction(folder.Deployment.Columns, source.Function),
		Records:  source.Records,
		Cursor:   source.Cursor,
		source:   source,
		labels:   labels,
		progress: c.config.Progress,
		release:  release,
	}
	if o.SkipDamaged {
		source.SkipDamaged = func(d *DamagedBatch) { computation.Skipped = append(computation.Skipped, *d) }
	}
	return computation, nil
}

// rows makes one pass over the results, and sets Skipped, Shared and Cursor.
func (c *Computation) rows(ctx context.Context) iter.Seq2[ops.Row, error] {
	return func(yield func(ops.Row, error) bool) {
		c.Skipped = nil
		c.Shared = 0
		var done int64
		var identifiers overlap
		for batch, err := range c.source.Batches(ctx) {
			if err == nil {
				err = checkLabelled(batch, c.labels)
			}
			if err != nil {
				yield(ops.Row{}, err)
				return
			}
			for row := range ops.Rows(batch) {
				if !yield(row, nil) {
					return
				}
			}
			if !slices.Contains(c.labels, labelHolder) {
				identifiers.add(batch)
			}
			done += int64(len(batch.Results))
			c.progress(done, c.Records)
		}
		c.Shared = identifiers.count()
		c.Cursor = c.source.Cursor
	}
}

// Close frees the institution's folder.
func (c *Computation) Close() error {
	c.release()
	return nil
}

// Results yields each record's result in upload order, and stops at the first error.
// That is schema.ErrStale if any of its records have been erased or replaced since the computation was opened.
func (c *Computation) Results(ctx context.Context) iter.Seq2[Result, error] {
	return func(yield func(Result, error) bool) {
		for row, err := range c.rows(ctx) {
			var result Result
			if err == nil {
				result, err = c.describeRow(row)
			}
			mark(&err)
			if !yield(result, err) || err != nil {
				return
			}
		}
	}
}

func (c *Computation) describeRow(row ops.Row) (result Result, err error) {
	result = labelled(row, c.labels)
	if row.Removed {
		return result, nil
	}
	result.ID = row.ID
	result.Value, err = dataset.Result(c.source.Function, row.Sum)
	if err != nil {
		return result, err
	}
	result.Probability, err = dataset.Probability(c.source.Function, result.Value)
	return result, err
}

// WriteCSV writes the results under the header id,<function>, and probability if
// there is a link, and then any labels, with text made safe for a spreadsheet.
// escape, if not nil, is first applied to the name and each identifier.
func (c *Computation) WriteCSV(ctx context.Context, w io.Writer, escape func(string) string) (err error) {
	defer mark(&err)
	if escape == nil {
		escape = func(text string) string { return text }
	}
	f := c.source.Function
	f.Name = escape(f.Name)
	csv, err := dataset.NewLabelledResultWriter(w, f, c.labels...)
	if err != nil {
		return err
	}
	for row, err := range c.rows(ctx) {
		if err != nil {
			return err
		}
		if err := csv.WriteLabelled(escape(row.ID), row.Sum, labelCells(row, c.labels, escape)...); err != nil {
			return err
		}
	}
	return csv.Flush()
}
