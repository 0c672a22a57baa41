package faultproxy

import (
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestAFrozenPartyGetsItsMessagesOnlyOnceItThaws(t *testing.T) {
	t.Parallel()
	_, p := start(t)
	lab, other := connect(t, p, "lab"), connect(t, p, "ca")
	inbox, err := lab.SubscribeSync("x")
	require.NoError(t, err)
	require.NoError(t, lab.FlushTimeout(patience))

	thaw := p.Freeze("lab")
	require.NoError(t, other.Publish("x", nil))
	require.NoError(t, other.FlushTimeout(patience))
	_, err = inbox.NextMsg(100 * time.Millisecond)
	assert.ErrorIs(t, err, nats.ErrTimeout)

	thaw()
	_, err = inbox.NextMsg(patience)
	assert.NoError(t, err)
	assert.Zero(t, lab.Stats().Reconnects)
}
