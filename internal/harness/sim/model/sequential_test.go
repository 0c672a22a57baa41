package model

import (
	"fmt"
	"iter"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/schema"
)

func TestWhatEachRequestDoesToTheRights(t *testing.T) {
	age := schema.Right{Institution: "lab", Function: "age"}
	both := []schema.Right{risk, age}
	revoke := func(rights []schema.Right, institutions ...string) Request {
		return Request{Revoke: schema.RevokeRequest{Rights: rights, Institutions: institutions}}
	}
	rights := NewRights("risk", "age")
	for i, step := range []struct {
		Request
		refusal error
		effect  Effect
	}{
		{Request: revoke(both), refusal: NotHeld(risk)},
		{Request: revoke(nil, "lab"), refusal: NotHeld{Institution: "lab"}},
		{Request: Request{Grant: &age}, effect: Effect{Granted: both[1:]}},
		{Request: Request{Grant: &risk}, effect: Effect{Granted: both[:1]}},
		{Request: Request{Retire: "age"}},
		{Request: Request{Retire: "age"}, refusal: ErrRetired},
		{Request: Request{Grant: &age}, refusal: ErrHeld},
		{Request: Request{Rekey: "lab", Role: schema.RoleInstitution}, effect: Effect{Rekeyed: both, NewVersion: true}},
		{Request: revoke(both[:1], "lab"), effect: Effect{Revoked: both, NewVersion: true}},
		{Request: Request{Grant: &age}, refusal: ErrRetired},
		{Request: Request{Grant: &risk}, effect: Effect{Granted: both[:1]}},
		{Request: Request{Remove: "lab"}, effect: Effect{Revoked: both[:1], NewVersion: true}},
		{Request: Request{Grant: &risk}, refusal: ErrRemoved},
		{Request: Request{Rekey: "clinic", Role: schema.RoleHolder}},
		{Request: Request{Remove: "clinic", Role: schema.RoleHolder}},
		{Request: Request{Remove: "worker-1", Role: schema.RoleWorker}, effect: Effect{NewVersion: true}},
		{Request: revoke(nil), effect: Effect{NewVersion: true}},
	} {
		require.Equal(t, step.refusal, rights.Refusal(step.Request), "step %d", i)
		if step.refusal == nil {
			require.Equal(t, step.effect, rights.Apply(step.Request), "step %d", i)
		}
	}
	assert.True(t, rights.CloseReads().NewVersion)
	assert.False(t, rights.CloseReads().NewVersion)
}

// identifiers is a table with no values.
type identifiers []string

func (ids identifiers) Len() int { return len(ids) }

func (ids identifiers) Records() iter.Seq2[schema.Record, error] {
	return func(yield func(schema.Record, error) bool) {
		for _, id := range ids {
			if !yield(schema.Record{ID: id}, nil) {
				return
			}
		}
	}
}

func TestAWithdrawalOutlastsLaterUploadsOfItsHolder(t *testing.T) {
	records := NewRecords[identifiers](2)
	upload := func(holder, ids string, how schema.Edit, allowErased bool) Displaced {
		d, err := records.Upload(holder, strings.Fields(ids), how, allowErased)
		require.NoError(t, err)
		return d
	}
	upload("clinic", "a b a", "", false)
	for _, want := range []int{2, 0} {
		erased, err := records.Erase(schema.EraseRequest{Holder: "clinic", IDs: []string{"a"}})
		require.NoError(t, err)
		assert.Equal(t, want, erased)
	}
	assert.Equal(t, Displaced{}, upload("other", "a b", "", false))
	assert.Equal(t, Displaced{Replaced: 1, Withdrawn: 1}, upload("clinic", "a b c", schema.EditUpdate, false))
	assert.Equal(t, Displaced{Replaced: 2}, upload("clinic", "a", schema.EditReplace, true))
	assert.Equal(t, []Place{{"other", 1, 3, 0}, {"other", 1, 3, 1}, {"clinic", 3, 6, 0}}, records.Places(records.Left()))
	assert.Equal(t, 5, records.Erased().Len())
}

// Records and Check share their rules, and apply them in different ways. So Check must accept what Records has left, and nothing less.
func TestCheckAgreesWithTheSequentialModel(t *testing.T) {
	for seed := range uint64(200) {
		r := rand.New(rand.NewPCG(seed, 0))
		records := NewRecords[identifiers](4)
		h := History{Shapes: map[int]Shape{}}
		for i := range int64(12) {
			span := Span{fmt.Sprint(i), 10 * i, 10*i + 1}
			if i > 0 && r.IntN(3) == 0 {
				e := Erasure{Span: span, Outcome: Done, Holder: "clinic", Upload: r.IntN(len(h.Uploads) + 1)}
				req := schema.EraseRequest{Holder: e.Holder, Upload: e.Upload}
				if row := r.IntN(8); records.Uploads[0].Left.Has(row) {
					e.Upload, req.Upload = 0, 0
					e.Names = Run{1, row, row + 1}
					req.IDs = []string{fmt.Sprint(Name{1, row})}
				}
				_, err := records.Erase(req)
				require.NoError(t, err)
				h.Erasures = append(h.Erasures, e)
				continue
			}
			number := len(h.Uploads) + 1
			shape := Shape{Holder: "clinic", How: []schema.Edit{"", "", schema.EditUpdate, schema.EditReplace}[r.IntN(4)], AllowErased: r.IntN(4) == 0}
			if number > 1 {
				shape.Over, shape.Fresh = 1, 1+r.IntN(4)
			}
			var ids identifiers
			for row := range 6 {
				ids = append(ids, fmt.Sprint(shape.Name(number, row)))
			}
			_, err := records.Upload(shape.Holder, ids, shape.How, shape.AllowErased)
			require.NoError(t, err)
			h.Shapes[number] = shape
			h.Uploads = append(h.Uploads, Upload{span, number, len(ids)})
		}
		for _, u := range records.Uploads {
			for row := range u.Left.All() {
				h.Stored.Add(u.Number, row)
			}
		}
		require.Empty(t, broken(h), "seed %d", seed)
		if len(h.Stored) > 0 {
			h.Stored = h.Stored[1:]
			require.NotEmpty(t, broken(h), "seed %d", seed)
		}
	}
}
