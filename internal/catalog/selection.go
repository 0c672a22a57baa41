package catalog

import (
	"github.com/ehrshare/ehrshare/internal/encoding/bitset"
	"github.com/ehrshare/ehrshare/schema"
)

// This file says which records a computation covers, and what has changed since an earlier one.

// Select lists what counts now and did not at a cursor, and the other way round.
func (c *Catalog) Select(req schema.SelectRequest) (schema.Selection, error) {
	asked := scope{req.Function, req.Holder}
	then, err := c.parseCursor(req.Since, asked)
	if err != nil {
		return schema.Selection{}, err
	}
	wanted := func(batch int) bool { return req.Holder == "" || c.Batches[batch-1].Holder == req.Holder }
	var read, rounded, reduced bitset.Set
	var records int64
	for batch := 1; batch <= len(c.Batches); batch++ {
		s, _ := c.State(batch)
		if s.Served() && wanted(batch) && !c.counted(batch, then) {
			read.Add(batch)
			records += int64(s.Left)
			rounded = rounded.Union(s.Rounded)
		}
	}
	for _, r := range c.revisions[then.revision:] {
		for batch := range r.erased {
			if wanted(batch) && c.counted(batch, then) {
				reduced.Add(batch)
			}
		}
	}
	return schema.Selection{
		Revision: c.Revision(),
		Cursor:   c.cursor(moment{batches: len(c.Batches), revision: c.Revision()}, asked),
		Read:     read,
		Records:  records,
		Rounded:  rounded,
		Reduced:  reduced,
	}, nil
}

// Describe says whose a batch is, and which of its slots counted at a cursor and were erased by the request's revision.
// A later erasure is left to the computation that starts from this one's cursor.
func (c *Catalog) Describe(req schema.DescribeRequest) (schema.Description, error) {
	batch := req.Batch
	s, err := c.State(batch)
	if err != nil {
		return schema.Description{}, err
	}
	then, err := c.parseCursor(req.Since, scope{req.Function, s.Holder})
	if err != nil {
		return schema.Description{}, err
	}
	var removed bitset.Set
	if c.counted(batch, then) {
		for _, r := range c.revisions[then.revision:] {
			if slots := r.erased[batch]; slots != nil && r.event.Revision <= req.Revision {
				removed = removed.Union(slots)
			}
		}
	}
	return schema.Description{Holder: s.Holder, Upload: s.Upload, Records: s.Left, Removed: removed}, nil
}
