package cloud

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/schema"
)

const (
	rows   = schema.LabelRowNumbers
	named  = schema.LabelIdentifiers
	unsaid = schema.Labels("")
)

// uploadAs stores the labels 1, 2 and 3 once for each kind.
func (r *rig) uploadAs(kinds ...schema.Labels) {
	for _, kind := range kinds {
		r.labels = kind
		r.upload(false, "1", "2", "3")
	}
}

func (r *rig) eraseBy(req schema.EraseRequest) (schema.EraseReply, error) {
	req.Change = party.NewChange()
	return r.editor.erase(r.t.Context(), r.clinic, req)
}

func (r *rig) withdrawn(id string) bool {
	return r.log.known.WithdrawnAmong(r.editor.secrets.withdrawals("clinic", []string{id})).Has(0)
}

func TestWhatErasingANumberMeans(t *testing.T) {
	type stored = []schema.Labels
	type request = schema.EraseRequest
	type reply = schema.EraseReply
	for name, test := range map[string]struct {
		stored    stored
		req       request
		want      reply
		refused   bool
		withdrawn bool
	}{
		"the only such row":             {stored: stored{rows}, want: reply{Erased: 1, RowNumbers: 1}},
		"a row of two uploads":          {stored: stored{rows, rows}, refused: true},
		"a row and an identifier":       {stored: stored{named, rows}, refused: true},
		"a row of the named upload":     {stored: stored{rows, rows}, req: request{Upload: 2}, want: reply{Erased: 1, RowNumbers: 1}},
		"an identifier in two uploads":  {stored: stored{named, named}, want: reply{Erased: 2}, withdrawn: true},
		"an identifier in one of them":  {stored: stored{named, rows}, req: request{Upload: 1}, want: reply{Erased: 1}, withdrawn: true},
		"one doubtful label":            {stored: stored{unsaid}, want: reply{Erased: 1}, withdrawn: true},
		"two doubtful labels":           {stored: stored{unsaid, unsaid}, refused: true},
		"two, with unknown ones too":    {stored: stored{unsaid, unsaid}, req: request{AllowUnknown: true}, refused: true},
		"a doubtful label as a row":     {stored: stored{unsaid, unsaid}, req: request{Upload: 1}, want: reply{Erased: 1, RowNumbers: 1}},
		"a doubtful label as a patient": {stored: stored{unsaid, unsaid}, req: request{Upload: 1, AllowUnknown: true}, want: reply{Erased: 1}, withdrawn: true},
		"a withdrawal beside rows":      {stored: stored{named, rows}, req: request{AllowUnknown: true}, want: reply{Erased: 1, RowNumbers: 1}, withdrawn: true},
		"a withdrawal of a row":         {stored: stored{rows}, req: request{Upload: 1, AllowUnknown: true}, refused: true},
		"a withdrawal ahead":            {req: request{AllowUnknown: true}, want: reply{Ahead: 1}, withdrawn: true},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			r.uploadAs(test.stored...)
			test.req.IDs = []string{"2"}
			got, err := r.eraseBy(test.req)
			if test.refused {
				require.ErrorIs(t, err, schema.ErrInvalid)
			} else {
				require.NoError(t, err)
			}
			require.Equal(t, test.want, got)
			require.Len(t, r.served(), 3*len(test.stored)-int(test.want.Erased))
			require.Equal(t, test.withdrawn, r.withdrawn("2"))
			require.Equal(t, test.withdrawn, r.log.known.Screens("clinic"))
			require.Equal(t, !test.refused, r.readsClosed)
		})
	}
}

func TestARepeatedErasureNeverMovesOnToAnotherRow(t *testing.T) {
	r := newRig(t)
	r.uploadAs(rows)
	_, err := r.erase("2")
	require.NoError(t, err)
	// A purge empties the label, and a restart forgets its tag.
	r.ids[1][1] = ""
	r.editor.identifiers = newIdentifiers(r.readIDs)
	reply, err := r.erase("2")
	require.NoError(t, err)
	require.Equal(t, schema.EraseReply{RowNumbers: 1}, reply)
	r.uploadAs(rows)
	_, err = r.erase("2")
	require.ErrorContains(t, err, "uploads 1, 2")

	r = newRig(t)
	r.uploadAs(named)
	_, err = r.erase("2")
	require.NoError(t, err)
	r.uploadAs(rows)
	_, err = r.erase("2")
	require.ErrorContains(t, err, "erased before")
}

func TestANumberThatBecomesAmbiguousDuringItsErasureIsRefused(t *testing.T) {
	r := newRig(t)
	r.uploadAs(rows)
	r.duringSearch = func() { r.uploadAs(rows) }
	_, err := r.erase("2")
	require.ErrorIs(t, err, schema.ErrInvalid)
	require.Len(t, r.served(), 6)
}

func TestRowNumbersAreNeitherDuplicatesNorUpdated(t *testing.T) {
	r := newRig(t)
	r.uploadAs(rows, named, rows)
	for _, upload := range []int{2, 3} {
		reply, err := r.finish(upload, "")
		require.NoError(t, err)
		require.Zero(t, reply.Duplicates)
	}
	r.labels = named
	r.upload(true, "2")
	reply, err := r.finish(4, schema.EditUpdate)
	require.NoError(t, err)
	require.EqualValues(t, 1, reply.Replaced)
}

func TestNothingIsErasedInFavourOfADamagedBatch(t *testing.T) {
	for _, how := range []schema.Edit{schema.EditUpdate, schema.EditReplace} {
		r := newRig(t)
		r.upload(false, "ann", "bob")
		r.upload(true, "ann")
		r.problems = map[int]string{2: "a chunk is missing"}
		_, err := r.finish(2, how)
		require.ErrorIs(t, err, schema.ErrDamaged)
		require.Equal(t, []string{"ann", "bob"}, r.served())
	}
}
