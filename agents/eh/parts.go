package eh

import (
	"context"
	"iter"
	"slices"
	"time"

	"github.com/ehrshare/ehrshare/internal/encoding/bitset"
	"github.com/ehrshare/ehrshare/internal/transport/rpc"
	"github.com/ehrshare/ehrshare/schema"
)

// part is one batch of an upload.
type part struct {
	ids     []string
	rows    [][]int64
	blank   bitset.Set // the slots of withdrawn rows
	request schema.CommitBatchRequest
	sentAt  time.Time        // zero if an earlier call had stored it
	stored  schema.PartReply // what the cloud has for it
}

// newPart takes the values of all rows, one row after another.
func newPart(ids []string, values []int64, columns int) *part {
	rows := make([][]int64, 0, len(ids))
	return &part{ids: ids, rows: slices.AppendSeq(rows, slices.Chunk(values, columns))}
}

func (p *part) isStored() bool { return p.stored.Batch != 0 }

// storedRecords counts the rows of a stored part that were not left out.
func (p *part) storedRecords() int64 { return int64(len(p.ids) - p.stored.Withdrawn) }

// blankOut leaves a withdrawn row out. The others keep their slots, so a repeat of the upload has the same parts.
func (p *part) blankOut(slot int) {
	p.ids[slot] = ""
	clear(p.rows[slot])
	p.blank.Add(slot)
}

// parts cuts the records into parts, and finds those that the cloud already has.
func (h *Holder) parts(ctx context.Context, uploadID string, o Options, records iter.Seq2[schema.Record, error]) iter.Seq2[*part, error] {
	return func(yield func(*part, error) bool) {
		index := 0
		remaining := o.Records
		mayBeStored := true // parts are stored in order, so after the first that is missing, all are
		for p, err := range h.cut(records) {
			if err != nil {
				yield(nil, err)
				return
			}
			p.request.Part = schema.Part{Upload: uploadID, Index: index, Pending: o.pending()}
			p.request.Fingerprint = fingerprint(h.node.Identity, p)
			p.request.Labels = o.Labels
			if mayBeStored {
				wanted := p.request.Part
				wanted.Remaining = max(remaining, 0)
				p.stored, err = rpc.Call(ctx, h.node.RPC, schema.OpFindPart, wanted)
				if err != nil {
					yield(nil, err)
					return
				}
				mayBeStored = p.isStored()
			}
			remaining -= int64(len(p.ids))
			if !yield(p, nil) {
				return
			}
			index++
		}
	}
}

// cut checks the records, and gathers them into parts of the suite's batch size.
func (h *Holder) cut(records iter.Seq2[schema.Record, error]) iter.Seq2[*part, error] {
	limits := h.node.Suite.Limits()
	return func(yield func(*part, error) bool) {
		var ids []string
		var values []int64 // a copy, since the source may reuse its own
		count := 0
		for record, err := range records {
			count++
			if err == nil {
				err = checkRecord(record, count, h.node.Deployment.Columns, h.maxValue)
			}
			if err != nil {
				yield(nil, err)
				return
			}
			// The first part grows as needed, since most uploads are small. Later ones are likely to fill.
			if ids == nil && count > limits.BatchSize {
				ids = make([]string, 0, limits.BatchSize)
				values = make([]int64, 0, limits.BatchSize*limits.Columns)
			}
			ids = append(ids, record.ID)
			values = append(values, record.Values...)
			if len(ids) < limits.BatchSize {
				continue
			}
			if !yield(newPart(ids, values, limits.Columns), nil) {
				return
			}
			ids, values = nil, nil
		}
		if len(ids) > 0 {
			yield(newPart(ids, values, limits.Columns), nil)
		}
	}
}

// checkRecord refuses what Enc would refuse, and names the record and the column.
func checkRecord(record schema.Record, number int, columns []schema.Column, maxValue int64) error {
	if len(record.Values) != len(columns) {
		return schema.ErrInvalid.Withf("record %d has %d values; give one for each of the %d columns", number, len(record.Values), len(columns))
	}
	for i, value := range record.Values {
		if value > maxValue || value < -maxValue {
			return schema.ErrInvalid.Withf("record %d, column %q: the value is out of range for this deployment; correct it, or leave the record out", number, columns[i].Name)
		}
	}
	return nil
}
