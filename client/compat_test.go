package client

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/agents/mi"
	"github.com/ehrshare/ehrshare/schema"
)

func TestOnlyLabelsNeedACloudThatNamesTheHolder(t *testing.T) {
	labels := []string{labelUpload}
	require.NoError(t, checkLabelled(mi.Batch{Holder: "clinic"}, labels))
	require.NoError(t, checkLabelled(mi.Batch{}, nil))
	err := checkLabelled(mi.Batch{}, labels)
	require.ErrorIs(t, err, schema.ErrFailed)
	require.ErrorContains(t, err, "the cloud is too old for labelling results")
}
