package eh

import (
	"context"
	"encoding/binary"
	"encoding/hex"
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
	sent    time.Time // zero for one that the cloud had
	stored  schema.PartReply
}

// parts cuts the records into batches, and marks those that the cloud already has.
func (h *Holder) parts(ctx context.Context, name string, pending bool, records iter.Seq2[schema.Record, error]) iter.Seq2[*part, error] {
	// Hashes are keyed, because a name is often a hash of the file, and records can be guessed.
	hash := h.node.Identity.KeyedHash("upload name")
	hash.Write([]byte(name))
	upload := hex.EncodeToString(hash.Sum(nil)[:16])

	return func(yield func(*part, error) bool) {
		index, resuming := 0, true
		for p, err := range h.cut(records) {
			if err == nil {
				p.request.Part = schema.Part{Upload: upload, Index: index, Pending: pending}
				p.request.Fingerprint = h.fingerprint(p)
			}
			// Parts are stored in order, so after the first that is missing, all are.
			if err == nil && resuming {
				p.stored, err = rpc.Call(ctx, h.node.RPC, schema.OpFindPart, p.request.Part)
				resuming = p.stored.Batch != 0
			}
			index++
			if !yield(p, err) || err != nil {
				return
			}
		}
	}
}

func (h *Holder) cut(records iter.Seq2[schema.Record, error]) iter.Seq2[*part, error] {
	limits := h.node.Suite.Limits()
	return func(yield func(*part, error) bool) {
		var ids []string
		var values []int64 // a copy, since the source may reuse its own
		flush := func() bool {
			p := &part{ids: ids, rows: slices.AppendSeq(make([][]int64, 0, len(ids)), slices.Chunk(values, limits.Columns))}
			ids, values = nil, nil
			return yield(p, nil)
		}
		count := 0
		for record, err := range records {
			count++
			if err == nil {
				err = h.check(record, count)
			}
			if err != nil {
				yield(nil, err)
				return
			}
			if ids == nil && count > limits.BatchSize {
				ids, values = make([]string, 0, limits.BatchSize), make([]int64, 0, limits.BatchSize*limits.Columns)
			}
			ids, values = append(ids, record.ID), append(values, record.Values...)
			if len(ids) == limits.BatchSize && !flush() {
				return
			}
		}
		if len(ids) > 0 {
			flush()
		}
	}
}

// check names the record and column of a value that Enc would refuse.
func (h *Holder) check(record schema.Record, number int) error {
	columns := h.node.Deployment.Columns
	if len(record.Values) != len(columns) {
		return schema.ErrInvalid.Withf("record %d has %d values; give one for each of the %d columns", number, len(record.Values), len(columns))
	}
	for i, value := range record.Values {
		if value > h.maxValue || value < -h.maxValue {
			return schema.ErrInvalid.Withf("record %d, column %q: the value is out of range for this deployment; correct it, or leave the record out", number, columns[i].Name)
		}
	}
	return nil
}

// hashAtOnce spares the hash a call for each record.
const hashAtOnce = 4 << 10

func (h *Holder) fingerprint(p *part) string {
	hash := h.node.Identity.KeyedHash("part of " + p.request.Part.Upload)
	buffer := binary.AppendUvarint(nil, uint64(p.request.Part.Index))
	for i, row := range p.rows {
		buffer = append(binary.AppendUvarint(buffer, uint64(len(p.ids[i]))), p.ids[i]...)
		for _, value := range row {
			buffer = binary.AppendVarint(buffer, value)
		}
		if len(buffer) >= hashAtOnce {
			hash.Write(buffer)
			buffer = buffer[:0]
		}
	}
	hash.Write(buffer)
	return hex.EncodeToString(hash.Sum(nil)[:16])
}
