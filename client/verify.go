package client

import (
	"cmp"
	"context"
	"fmt"

	"github.com/ehrshare/ehrshare/internal/ops"
	"github.com/ehrshare/ehrshare/internal/text/words"
	"github.com/ehrshare/ehrshare/schema"
)

// Damage is an acknowledged batch that cannot be read as it was stored.
type Damage struct {
	Batch   int    `json:"batch"`
	Records int    `json:"records"`
	Holder  string `json:"holder"`
	Upload  int    `json:"upload,omitempty"` // unknown if the catalog has lost the batch
	Problem string `json:"problem"`
}

// Verification is what Verify found. Its JSON form is that of `ehrshare verify`.
type Verification struct {
	schema.Holdings             // all that counts, damaged or not
	Damaged         []Damage    `json:"damaged"`
	Events          int         `json:"events"`
	Rejected        []Rejection `json:"rejected"`
	Lost            []Gap       `json:"lost,omitempty"`
}

// Verify has the cloud read every batch, and checks each against the catalog and
// the events. It reads the public keys and broadcasts too. It is for an operator or
// an observer, who sees no ciphertext. If anything is damaged or lost, it returns its
// findings together with ErrDamaged, and if the only fault is a rejected message, with ErrRejected.
func (c *Client) Verify(ctx context.Context) (_ *Verification, err error) {
	defer mark(&err)
	overseer, view, err := c.act(ctx, overseers...)
	if err != nil {
		return nil, err
	}
	stream, err := c.EventsConfig()
	if err != nil {
		return nil, err
	}
	found, err := overseer.Verify(ctx, stream, c.config.Progress)
	if err != nil {
		return nil, err
	}
	v := &Verification{
		Holdings: found.Holdings,
		Damaged:  each(found.Damaged, func(d ops.Damage) Damage { return Damage(d) }),
		Events:   found.Stream.Events,
		Rejected: describeRejections(found.Stream.Rejected),
		Lost:     describeGaps(found.Stream.Lost),
	}
	return v, cmp.Or(v.verdict(), overseer.Node.CheckPublic(ctx, view), streamVerdict(found.Stream))
}

func (v *Verification) verdict() error {
	if len(v.Damaged) == 0 {
		return nil
	}
	return fmt.Errorf("%w: %d of %s cannot be read as stored; restore the broker's store from a backup, or drop each such upload with `ehrshare erase --upload` and have its holder upload it again", ErrDamaged, len(v.Damaged), words.Count(v.Batches, "batch"))
}
