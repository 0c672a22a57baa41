package rpc

import (
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/schema"
)

func TestARequestPassesOnceAndOnlyWhileItsChallengeLives(t *testing.T) {
	var guard replayGuard
	begun := time.Now()
	request := schema.Header{Sender: "lab", ID: "1"}
	require.ErrorIs(t, guard.admit(request, begun), schema.ErrChallenge)
	request.Challenge = guard.challenge(begun)
	require.NoError(t, guard.admit(request, begun))

	later := begun.Add(ChallengeLife + time.Second)
	require.NotEqual(t, request.Challenge, guard.challenge(later))
	require.ErrorIs(t, guard.admit(request, later), schema.ErrReplayed)
	request.ID = "2"
	require.NoError(t, guard.admit(request, later), "a request in flight survives the change")
	request.ID = "3"
	require.ErrorIs(t, guard.admit(request, begun.Add(2*ChallengeLife)), schema.ErrChallenge)
}

func TestTheGuardsMemoryIsBoundedWithoutLettingAReplayThrough(t *testing.T) {
	var guard replayGuard
	now := time.Now()
	first := schema.Header{ID: "first", Challenge: guard.challenge(now)}
	require.NoError(t, guard.admit(first, now))
	for i := range 3 * maxSeen {
		_ = guard.admit(schema.Header{ID: strconv.Itoa(i), Challenge: first.Challenge}, now)
	}
	require.LessOrEqual(t, len(guard.current.seen)+len(guard.previous.seen), 2*maxSeen)
	require.Error(t, guard.admit(first, now))
}

func TestOneSenderCannotUseUpAnothersDenials(t *testing.T) {
	var d denials
	now := time.Now()
	allowed := 0
	for i := range 100 {
		if d.allow(&schema.RequestDenied{Party: strconv.Itoa(i)}, now) {
			allowed++
		}
	}
	require.Equal(t, denialBurst, allowed, "unverified names share one allowance")
	require.True(t, d.allow(&schema.RequestDenied{Party: "lab", Verified: true}, now))
	next := schema.RequestDenied{}
	require.True(t, d.allow(&next, now.Add(denialInterval)))
	require.Equal(t, 100-denialBurst, next.Suppressed)
}
