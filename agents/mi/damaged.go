package mi

import (
	"context"
	"fmt"

	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/text/words"
	"github.com/ehrshare/ehrshare/schema"
)

// DamagedBatch is a batch with a result outside what its function can give: its
// holder stored noise, or values beyond the columns' ranges. None of its results can be trusted.
type DamagedBatch struct {
	Batch   int    `json:"batch"`
	Records int    `json:"records"`
	Holder  string `json:"holder"`
	Upload  int    `json:"upload,omitempty"` // its number; a cloud of release 1 does not say
	// Problem is set instead if the cloud has lost the batch, and gives the cloud's words.
	Problem string `json:"problem,omitempty"`
}

// Error leaves out the result, since that of a crafted batch gives away part of the key.
func (d *DamagedBatch) Error() string {
	if d.Problem != "" {
		return d.Problem
	}
	upload := "an upload"
	if d.Upload != 0 {
		upload = fmt.Sprintf("upload %d", d.Upload)
	}
	return fmt.Sprintf("batch %d (%s), from %s of the holder %q, has results that the function cannot give", d.Batch, words.Count(d.Records, "record"), upload, d.Holder)
}

// Is makes it match client.ErrDamaged, and schema.ErrDamaged too if the cloud has lost it.
func (d *DamagedBatch) Is(target error) bool {
	return target == party.ErrDamaged || d.Problem != "" && schema.ErrDamaged.Is(target)
}

// blame finds the holder if the read did not name it. While nothing can be erased, the events will do.
func (c *Computation) blame(ctx context.Context, d DamagedBatch) *DamagedBatch {
	if d.Holder != "" {
		return &d
	}
	if c.selected {
		known, _ := c.describe(ctx, d.Batch) // the damage is reported all the same
		d.Holder, d.Upload, d.Records = known.Holder, known.Upload, known.Records
		return &d
	}
	n := c.in.node
	for r, err := range n.Replay(ctx, 0, n.Namespace.Events(string(schema.RoleCloud), schema.KindBatchStored, "*")) {
		if err != nil {
			break // the damage is reported all the same
		}
		if stored, ok := r.Event.(schema.BatchStored); ok && stored.Batch == d.Batch {
			d.Holder, d.Records = stored.Holder, stored.Records
			break
		}
	}
	return &d
}
