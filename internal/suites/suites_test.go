package suites

import (
	"math/big"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/schema"
	"github.com/ehrshare/ehrshare/scheme"
)

func TestTheSuiteForStudyIsChosenOnlyByNameAndWhenConfirmed(t *testing.T) {
	for _, name := range []string{LWE, "other"} {
		_, err := Choose("study", name, false)
		assert.ErrorIs(t, err, schema.ErrInvalid, name)
	}
	for name, want := range map[string]string{"": Ring, Ring: Ring, LWE: LWE} {
		plan, err := Choose("study", name, true)
		require.NoError(t, err)
		suite, err := plan(scheme.Requirements{Columns: 2, MaxValue: 3, MaxWeight: big.NewInt(2), MaxVersions: 2, MaxInstitutions: 2})
		require.NoError(t, err)
		assert.Equal(t, want, suite.Name())
		assert.Equal(t, "study", suite.Limits().Deployment, "the parameters are bound to their deployment")
	}
}
