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
	Upload  int    `json:"upload,omitempty"` // its number, or 0 if the cloud does not say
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
	lost := d.Problem != ""
	return target == party.ErrDamaged || lost && schema.ErrDamaged.Is(target)
}

// withHolder fills in whose batch it is, and how many records it has, if the read did
// not say. If that cannot be found out, the damage is reported all the same.
func (c *Computation) withHolder(ctx context.Context, d DamagedBatch) *DamagedBatch {
	switch {
	case d.Holder != "":
	case c.listed:
		if stored := findBatchStored(ctx, c.in.node, d.Batch); stored.Batch != 0 {
			d.Holder = stored.Holder
			d.Records = stored.Records
		}
	default:
		description, _ := c.describe(ctx, d.Batch)
		d.Holder = description.Holder
		d.Upload = description.Upload
		d.Records = description.Records
	}
	return &d
}
