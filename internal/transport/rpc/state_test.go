package rpc

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/internal/transport/flow"
	"github.com/ehrshare/ehrshare/schema"
)

// In a machine from inState, message 1 is an old probe, 2 is the attempt if there is one, and 3 is a later message.
const oldProbe, theAttempt, later = 1, 2, 3

func inState(s state) machine {
	m := machine{state: s, attempt: noAttempt, steps: 5, probeGap: 2 * firstProbeGap, maxProbeGap: time.Hour}
	if s == waiting || s == unsure {
		m.attempt = theAttempt
	}
	return m
}

func TestEachStepOfACall(t *testing.T) {
	var (
		nothing    = action{}
		atOnce     = sendAfter(0)
		afterGap   = sendAfter(2 * firstProbeGap)
		afterPause = sendAfter(new(flow.Backoff).Next())
		withReason = action{setTimer: true, delay: afterPause.delay, keepReason: true}
	)
	for _, c := range []struct {
		name    string
		from    state
		event   event
		to      state
		attempt int
		action  action
	}{
		{"a probe seeks the service", seeking, event{kind: sent, message: later}, seeking, noAttempt, afterGap},
		{"the request goes out", ready, event{kind: sent, message: later}, waiting, later, afterGap},
		{"a probe follows the attempt", waiting, event{kind: sent, message: later}, waiting, theAttempt, afterGap},
		{"the request goes out again", unsure, event{kind: sent, message: later}, waiting, later, afterGap},

		{"no connection for a first probe", seeking, event{kind: notSent, message: later}, seeking, noAttempt, afterPause},
		{"no connection for the request", ready, event{kind: notSent, message: later}, unsure, later, afterPause},
		{"no connection for a later probe", waiting, event{kind: notSent, message: later}, waiting, theAttempt, afterPause},
		{"still no connection", unsure, event{kind: notSent, message: later}, unsure, later, afterPause},

		{"the service is found", seeking, event{kind: notAtWork, message: later}, ready, noAttempt, atOnce},
		{"a second probe's answer cuts no pause short", ready, event{kind: notAtWork, message: later}, ready, noAttempt, nothing},
		{"the attempt is lost", waiting, event{kind: notAtWork, message: later}, ready, noAttempt, atOnce},
		{"the doubtful attempt is lost", unsure, event{kind: notAtWork, message: later}, ready, noAttempt, atOnce},
		{"an old probe says nothing of the attempt", waiting, event{kind: notAtWork, message: oldProbe}, waiting, theAttempt, nothing},

		{"a service that knows no probes is found", seeking, event{kind: staleChallenge, message: later}, ready, noAttempt, atOnce},
		{"the attempt's challenge is refused", waiting, event{kind: staleChallenge, message: theAttempt}, ready, noAttempt, afterPause},
		{"a service that knows no probes gets until the timer", waiting, event{kind: staleChallenge, message: later}, unsure, theAttempt, nothing},
		{"an old refusal is passed over", unsure, event{kind: staleChallenge, message: oldProbe}, unsure, theAttempt, nothing},

		{"nobody listens yet", seeking, event{kind: noResponders, message: later}, seeking, noAttempt, afterPause},
		{"the service has gone", waiting, event{kind: noResponders, message: theAttempt}, seeking, noAttempt, afterPause},
		{"it had gone before the attempt", waiting, event{kind: noResponders, message: oldProbe}, waiting, theAttempt, nothing},

		{"the service could not finish", waiting, event{kind: unavailable, message: theAttempt}, ready, noAttempt, withReason},
		{"it could not finish an earlier attempt", waiting, event{kind: unavailable, message: oldProbe}, waiting, theAttempt, nothing},

		{"more steps are progress", waiting, event{kind: atWork, message: later, steps: 6}, waiting, theAttempt, action{renewPatience: true}},
		{"the same steps are not", waiting, event{kind: atWork, message: later, steps: 5}, waiting, theAttempt, nothing},
		{"a doubled attempt changes nothing", waiting, event{kind: duplicate, message: theAttempt}, waiting, theAttempt, nothing},
	} {
		t.Run(c.name, func(t *testing.T) {
			m := inState(c.from)
			require.Equal(t, c.action, m.step(c.event))
			require.Equal(t, c.to, m.state)
			require.Equal(t, c.attempt, m.attempt)
		})
	}
}

func TestACallSendsItsRequestFirstOnlyWithALiveChallenge(t *testing.T) {
	require.True(t, newMachine(true, time.Minute).state.sendsRequest())
	require.False(t, newMachine(false, time.Minute).state.sendsRequest())
}

func TestProbesThinOutAndStartAgainWithEachAttempt(t *testing.T) {
	gaps := func(m *machine, count int) (seconds []float64) {
		for range count {
			seconds = append(seconds, m.step(event{kind: sent}).delay.Seconds())
		}
		return seconds
	}
	m := newMachine(true, time.Minute)
	require.Equal(t, []float64{1.5, 3, 6, 6}, gaps(&m, 4))
	m.step(event{kind: notAtWork, message: later})
	require.Equal(t, []float64{1.5, 3}, gaps(&m, 2))

	hasty := newMachine(true, 8*time.Second)
	require.Equal(t, []float64{1.5, 2, 2}, gaps(&hasty, 3), "four probes fit in the time-out")
}

func TestRepeatedStepsAreProgressOnlyAfterALostAttempt(t *testing.T) {
	for kind, progress := range map[eventKind]bool{unavailable: false, notAtWork: true} {
		m := inState(waiting)
		m.step(event{kind: atWork, message: later, steps: 9})
		m.step(event{kind: kind, message: later})
		m.step(event{kind: sent, message: later + 1})
		require.Equal(t, progress, m.step(event{kind: atWork, message: later + 2, steps: 9}).renewPatience)
	}
}

func TestOnlyADefiniteRefusalEndsACall(t *testing.T) {
	for refusal, want := range map[*schema.Error]event{
		errAtWork.Withf("12"): {kind: atWork, steps: 12},
		errNotAtWork:          {kind: notAtWork},
		schema.ErrReplayed:    {kind: duplicate},
		schema.ErrChallenge:   {kind: staleChallenge},
		errNoResponders:       {kind: noResponders},
		schema.ErrUnavailable.Withf("no responders"): {kind: unavailable},
	} {
		got, goesOn := eventOf(refusal, 0)
		require.True(t, goesOn, refusal.Code)
		require.Equal(t, want, got, refusal.Code)
	}
	for _, refusal := range []*schema.Error{schema.ErrDenied, schema.ErrStale, schema.ErrFailed, {Code: "from-a-later-release"}} {
		_, goesOn := eventOf(refusal, 0)
		require.False(t, goesOn, refusal.Code)
	}
}
