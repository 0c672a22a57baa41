package rpc

import (
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/schema"
)

func TestARequestPassesOnceAndOnlyWhileItsChallengeLives(t *testing.T) {
	var filter replayFilter
	begun := time.Now()
	request := schema.Header{Sender: "lab", ID: "1"}
	require.ErrorIs(t, filter.admit(request, begun), schema.ErrChallenge)
	request.Challenge = filter.challenge(begun)
	require.NoError(t, filter.admit(request, begun))

	later := begun.Add(ChallengeLife + time.Second)
	require.NotEqual(t, request.Challenge, filter.challenge(later))
	require.ErrorIs(t, filter.admit(request, later), schema.ErrReplayed)
	request.ID = "2"
	require.NoError(t, filter.admit(request, later), "a request in flight survives the change")
	request.ID = "3"
	require.ErrorIs(t, filter.admit(request, begun.Add(2*ChallengeLife)), schema.ErrChallenge)
}

func TestTheFiltersMemoryIsBoundedWithoutLettingAReplayThrough(t *testing.T) {
	var filter replayFilter
	now := time.Now()
	first := schema.Header{ID: "first", Challenge: filter.challenge(now)}
	require.NoError(t, filter.admit(first, now))
	for i := range 3 * maxSeen {
		_ = filter.admit(schema.Header{ID: strconv.Itoa(i), Challenge: first.Challenge}, now)
	}
	require.LessOrEqual(t, len(filter.current.seen)+len(filter.previous.seen), 2*maxSeen)
	require.Error(t, filter.admit(first, now))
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
