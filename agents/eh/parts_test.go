package eh

import (
	"encoding/hex"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/schema"
)

// If these changed, a repeat of a stored upload would be stored again, or refused.
func TestTheHashesThatTheCloudStoresArePinned(t *testing.T) {
	holder, err := party.NewIdentity("clinic", schema.RoleHolder)
	require.NoError(t, err)
	keyed := func(purpose, message string) string {
		hash := holder.KeyedHash(purpose)
		hash.Write([]byte(message))
		return hex.EncodeToString(hash.Sum(nil)[:16])
	}
	for _, o := range []Options{{}, {AllowErased: true}, {How: schema.EditUpdate}} {
		assert.Equal(t, keyed("upload name", "march"), uploadID(holder, "march", o), o)
	}
	assert.Equal(t, keyed("upload name", "march\x00with erased rows"), uploadID(holder, "march", Options{How: schema.EditUpdate, AllowErased: true}))

	// There are enough rows for several writes to the hash.
	p := newPart(slices.Repeat([]string{"ab"}, hashAtOnce), slices.Repeat([]int64{1, -2}, hashAtOnce), 2)
	p.request.Part = schema.Part{Upload: "id", Index: 7}
	assert.Equal(t, keyed("part of id", "\x07"+strings.Repeat("\x02ab\x02\x03", hashAtOnce)), fingerprint(holder, p))
}

func TestARecordNeedsAValueInRangeForEachColumn(t *testing.T) {
	check := func(values ...int64) error {
		return checkRecord(schema.Record{Values: values}, 4, []schema.Column{{Name: "age"}, {Name: "bmi"}}, 10)
	}
	assert.NoError(t, check(10, -10))
	assert.ErrorContains(t, check(11, 0), `record 4, column "age"`)
	assert.ErrorContains(t, check(0, -11), `record 4, column "bmi"`)
	assert.ErrorIs(t, check(1), schema.ErrInvalid)
}

func TestIdentifiersAreScreenedInRequestsThatFit(t *testing.T) {
	ids := slices.Repeat([]string{strings.Repeat("x", schema.MaxRecordID)}, 100)
	fitting, size := idsThatFit(ids, schema.MinChunk)
	assert.NotEmpty(t, fitting)
	assert.LessOrEqual(t, size, int64(schema.MinChunk))
	fitting, _ = idsThatFit(ids[:3], schema.MinChunk)
	assert.Len(t, fitting, 3)
}

func TestOptionsOutOfRangeAreRefused(t *testing.T) {
	assert.NoError(t, Options{How: schema.EditReplace, Rounded: []int{0, 2}}.check(3))
	for _, o := range []Options{{How: schema.EditErase}, {Rounded: []int{-1}}, {Rounded: []int{3}}} {
		assert.ErrorIs(t, o.check(3), schema.ErrInvalid, o)
	}
}

func TestAStoredPartCountsOnlyIfItIsOfThisUpload(t *testing.T) {
	stored := func(upload int, fingerprint string) *part {
		p := &part{ids: make([]string, 5), stored: schema.PartReply{Batch: 1, Upload: upload, Fingerprint: fingerprint, Withdrawn: 2}}
		p.request.Fingerprint = "ours"
		return p
	}
	var outcome Outcome
	require.NoError(t, outcome.add(stored(4, "ours")))
	assert.ErrorContains(t, outcome.add(stored(4, "other")), "from record 6 on")
	assert.ErrorContains(t, outcome.add(stored(5, "ours")), "erased and begun again")
	assert.Equal(t, Outcome{Receipt: Receipt{Batches: 1, Records: 3}, Upload: 4, Withdrawn: 2}, outcome)
}
