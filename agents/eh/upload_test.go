package eh_test

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/agents"
	"github.com/ehrshare/ehrshare/agents/eh"
	"github.com/ehrshare/ehrshare/ehrtest"
	"github.com/ehrshare/ehrshare/schema"
	"github.com/ehrshare/ehrshare/scheme"
)

// watchedEnc is a suite that passes on the rows that it is given to encrypt.
type watchedEnc struct {
	scheme.Scheme
	rows chan<- [][]int64
}

func (w watchedEnc) Enc(mpk scheme.MasterPublicKey, gpk scheme.GroupPublicKey, rows [][]int64) (scheme.Ciphertext, error) {
	w.rows <- rows
	return w.Scheme.Enc(mpk, gpk, rows)
}

// The cloud would erase the row too, but its ciphertext would then lie on the broker until a purge.
func TestAWithdrawnRowIsNeverEncrypted(t *testing.T) {
	t.Parallel()
	encrypted := make(chan [][]int64, 16)
	cfg := ehrtest.Config{
		Functions: map[string]ehrtest.Weights{"risk": {"age": "1", "bmi": "2"}},
		Configure: func(name string, cfg *agents.Config) {
			if name == "clinic" {
				cfg.WrapScheme = func(suite scheme.Scheme) scheme.Scheme { return watchedEnc{suite, encrypted} }
			}
		},
	}
	cfg.Data.ID = "id"
	d := ehrtest.Start(t, cfg)
	d.Upload("clinic", "id,age,bmi\nann,60,25\n")
	<-encrypted
	d.Erase("clinic", "ann")

	const table = "id,age,bmi\nbob,41,31\nann,61,26\n"
	isBlank := func(row []int64) bool { return slices.Equal(row, []int64{0, 0}) }
	outcome, err := d.UploadWith("clinic", table, eh.Options{})
	require.NoError(t, err)
	require.EqualValues(t, 1, outcome.Withdrawn)
	require.Equal(t, 1, slices.IndexFunc(<-encrypted, isBlank))

	outcome, err = d.UploadWith("clinic", table, eh.Options{How: schema.EditUpdate, AllowErased: true})
	require.NoError(t, err)
	require.EqualValues(t, 2, outcome.Records)
	require.False(t, slices.ContainsFunc(<-encrypted, isBlank), "unless erased rows are allowed")
}

func TestAReplacementMayBeTheFirstChangeButMayNotBeEmpty(t *testing.T) {
	t.Parallel()
	d := ehrtest.Start(t, ehrtest.Config{Functions: map[string]ehrtest.Weights{"risk": {"age": "1", "bmi": "2"}}})
	holder, err := eh.Start(t.Context(), d.Enroll("clinic", schema.RoleHolder))
	require.NoError(t, err)
	defer holder.Close()
	replace := eh.Options{How: schema.EditReplace}

	one := func(yield func(schema.Record, error) bool) {
		yield(schema.Record{ID: "ann", Values: []int64{60, 25}}, nil)
	}
	_, err = holder.UploadWith(t.Context(), "one", one, replace)
	require.NoError(t, err)

	none := func(func(schema.Record, error) bool) {}
	_, err = holder.UploadWith(t.Context(), "none", none, replace)
	require.ErrorIs(t, err, schema.ErrInvalid)
}
