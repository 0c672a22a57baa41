package rpc

import (
	"time"

	"github.com/ehrshare/ehrshare/internal/transport/flow"
)

// This file decides what a call sends next, and when. It does no I/O, and reads no clock.
//
// A call sends two kinds of message. An attempt is the request itself, which can be large.
// A probe is a small question: is the service at work on this call? Whenever the call's timer
// fires, it sends one of the two, and its state says which. A reply or a definite refusal ends
// the call in any state, and so does its time-out.

// While a service is silent, the gap between two messages doubles from the first of these to the second.
const (
	firstProbeGap = 1500 * time.Millisecond
	lastProbeGap  = 6 * time.Second
)

// state says what a call knows about its request.
type state int

const (
	// seeking means that no attempt is under way, and that one would be wasted: the client
	// has no live challenge from the service, or the broker says that nobody is listening.
	// The call sends probes. The service's answer brings a challenge, and makes it ready.
	seeking state = iota

	// ready means that no attempt is under way, and that the service is thought to be
	// there. The call sends an attempt, and is then waiting.
	ready

	// waiting means that an attempt has been sent, and has no answer yet. The call sends
	// probes, so that a slow service is not sent the whole request again. It becomes ready
	// if the service has lost the attempt, has refused its challenge, or could not finish it.
	waiting

	// unsure means that probes cannot tell what became of the last attempt: the connection
	// was down when it was sent, or the service does not report on its work. The call
	// sends another attempt when its timer next fires, and is then waiting.
	unsure
)

// sendsRequest reports whether the next message is an attempt, and not a probe.
func (s state) sendsRequest() bool { return s == ready || s == unsure }

// eventKind is something that happens to a call and does not end it.
type eventKind int

const (
	sent    eventKind = iota // a message has been handed to the connection
	notSent                  // the connection could not take it

	atWork         // the service has an attempt, and says how many steps it has made
	notAtWork      // the service has no attempt of this call
	duplicate      // the network doubled an attempt, and the service has refused the second copy
	staleChallenge // the service does not accept the message's challenge
	unavailable    // the service could not finish an attempt, and says why
	noResponders   // the broker says that nobody listens for the request
)

// event is the input of one step.
type event struct {
	kind    eventKind
	message int   // the one that was sent or is answered; a call numbers its messages from 0
	steps   int64 // for atWork
}

// action is what the call has to do after a step. Its zero value is nothing.
type action struct {
	setTimer bool // send the next message after delay, in place of any time set before
	delay    time.Duration

	renewPatience bool // the service has made progress, so the time-out starts again
	keepReason    bool // the refusal is the one to report if the call times out
}

func sendAfter(delay time.Duration) action { return action{setTimer: true, delay: delay} }

// noAttempt is machine.attempt in the states seeking and ready.
const noAttempt = -1

// machine is all that a call remembers between two events.
type machine struct {
	state   state
	attempt int // the number of the message that is the current attempt

	// steps is the most that the service has reported. Only more than that
	// is progress, so a service that fails at one place again and again times out.
	steps int64

	probeGap    time.Duration // from the next message to the one after it
	maxProbeGap time.Duration // leaves room for several probes within the time-out
	pause       flow.Backoff  // before a message that follows a failure
}

// newMachine starts a call, whose first message is due at once.
func newMachine(hasChallenge bool, timeout time.Duration) machine {
	m := machine{state: seeking, attempt: noAttempt, probeGap: firstProbeGap, maxProbeGap: timeout / 4}
	if hasChallenge {
		m.state = ready
	}
	return m
}

// step takes one event, and returns what the call has to do about it.
func (m *machine) step(e event) action {
	switch e.kind {
	case sent:
		return m.onSent(e.message)
	case notSent:
		if m.state.sendsRequest() {
			m.state = unsure
			m.attempt = e.message
		}
		return sendAfter(m.pause.Next())
	case atWork:
		if e.steps <= m.steps {
			return action{}
		}
		m.steps = e.steps
		return action{renewPatience: true}
	case duplicate:
		return action{} // the first copy is being answered
	}

	if e.message < m.attempt {
		return action{} // it says nothing of the attempt that has been made since
	}
	switch e.kind {
	case noResponders:
		m.dropAttempt(seeking)
		return sendAfter(m.pause.Next())
	case unavailable:
		m.dropAttempt(ready)
		next := sendAfter(m.pause.Next())
		next.keepReason = true
		return next
	default:
		return m.onNotAccepted(e)
	}
}

func (m *machine) onSent(message int) action {
	if m.state.sendsRequest() {
		m.state = waiting
		m.attempt = message
	}
	delay := min(m.probeGap, m.maxProbeGap)
	m.probeGap = min(2*m.probeGap, lastProbeGap)
	return sendAfter(delay)
}

// onNotAccepted handles notAtWork and staleChallenge. Both show that the service is there, and bring a live challenge.
func (m *machine) onNotAccepted(e event) action {
	switch {
	case m.state == seeking:
		m.dropAttempt(ready)
		return sendAfter(0)
	case m.state == ready:
		m.dropAttempt(ready)
		return action{} // the timer is already set for the attempt
	case e.message == m.attempt:
		// The attempt itself was refused, for its challenge.
		m.dropAttempt(ready)
		return sendAfter(m.pause.Next())
	case e.kind == notAtWork:
		// The attempt or its reply is lost. The next attempt counts its steps from the start.
		m.dropAttempt(ready)
		m.steps = 0
		return sendAfter(0)
	default:
		return m.onProbeRefused()
	}
}

// dropAttempt moves to one of the two states in which no attempt is under way.
func (m *machine) dropAttempt(next state) {
	m.state = next
	m.attempt = noAttempt
	m.probeGap = firstProbeGap
}
