package rpc

import (
	"context"
	"crypto/rand"
	"errors"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/ehrshare/ehrshare/internal/transport/flow"
	"github.com/ehrshare/ehrshare/schema"
)

// errNoResponders stands for the broker's own answer to a request that nobody listens for.
var errNoResponders = schema.ErrUnavailable.Withf("no responders")

// call is one request, through all its attempts and probes. It does the I/O that state.go decides on.
type call struct {
	client      *Client
	op          schema.Operation
	subject     string
	signRequest func(schema.Header) ([]byte, error)
	patience    *flow.Patience // the call's time-out

	ids     []string       // of the messages sent, in order
	answers chan *nats.Msg // to any of them
	reason  *schema.Error  // the last that the service gave for not finishing
	late    lateReplies
}

// run returns the payload of the first reply to any attempt.
func (c *call) run(ctx context.Context) ([]byte, error) {
	defer func() { c.client.stopListening(c.ids) }()
	m := newMachine(c.client.hasLiveChallenge(c.op.Service), c.client.timeout)
	timer := time.NewTimer(0)
	defer timer.Stop()

	for ctx.Err() == nil {
		var next action
		select {
		case <-ctx.Done():
		case <-timer.C:
			if m.state.sendsRequest() {
				c.late.attemptSent(time.Now())
			}
			e, err := c.send(m.state.sendsRequest())
			if err != nil {
				return nil, err
			}
			next = m.step(e)
		case msg := <-c.answers:
			payload, refusal, ok := c.open(msg)
			if !ok {
				continue
			}
			if refusal == nil {
				return payload, nil
			}
			e, goesOn := eventOf(refusal, c.numberOf(msg))
			if !goesOn {
				return nil, refusal
			}
			if c.late.hear(e.kind, time.Now()) {
				return nil, errRepliesDropped(c.op)
			}
			next = m.step(e)
			if next.keepReason {
				c.keepReason(refusal)
			}
		}
		if next.renewPatience {
			c.patience.Renew()
		}
		if next.setTimer {
			timer.Reset(next.delay)
		}
	}
	return nil, flow.GiveUp(ctx, c.timeoutError())
}

// eventOf says what the refusal of one of a call's messages means. goesOn is false for a definite refusal, which ends the call.
func eventOf(refusal *schema.Error, message int) (e event, goesOn bool) {
	e.message = message
	switch {
	case errors.Is(refusal, errAtWork):
		e.kind = atWork
		e.steps, _ = strconv.ParseInt(refusal.Message, 10, 64) // what is not a number counts as no progress
	case errors.Is(refusal, errNotAtWork):
		e.kind = notAtWork
	case errors.Is(refusal, schema.ErrReplayed):
		e.kind = duplicate
	case errors.Is(refusal, schema.ErrChallenge):
		e.kind = staleChallenge
	case refusal == errNoResponders: // by identity, as it shares its code with the next
		e.kind = noResponders
	case errors.Is(refusal, schema.ErrUnavailable):
		e.kind = unavailable
	default:
		return event{}, false
	}
	return e, true
}

// send sends an attempt, or else a probe. An error ends the call.
func (c *call) send(attempt bool) (event, error) {
	id := rand.Text()
	number := len(c.ids)
	c.ids = append(c.ids, id)
	c.client.listen(id, c.answers)

	data, err := c.sign(id, attempt)
	if err != nil {
		return event{}, err
	}
	nc := c.client.nc
	err = nc.PublishRequest(c.subject, c.client.inbox+id, data)
	switch {
	case err == nil:
		return event{kind: sent, message: number}, nil
	case errors.Is(err, nats.ErrMaxPayload):
		return event{}, schema.ErrLimit.Withf("the %s request has %d bytes, more than the broker takes; split it, or raise the server's max_payload from %d", c.op.Name, len(data), nc.MaxPayload())
	case errors.Is(err, nats.ErrConnectionClosed):
		return event{}, err
	}
	return event{kind: notSent, message: number}, nil
}

// sign makes an attempt, or else a probe. Each carries the ID of the call's first message, which names the call.
func (c *call) sign(id string, attempt bool) ([]byte, error) {
	self := c.client.self
	header := schema.Header{Subject: c.subject, Kind: schema.KindRequest, Sender: self.Name, Time: time.Now().UnixMilli(), ID: id, Call: c.ids[0]}
	if attempt {
		header.Challenge = c.client.lastChallenge(c.op.Service).text
		return c.signRequest(header)
	}
	header.Challenge = probeChallenge
	return schema.Sign(self.Signer(), header, schema.Empty{})
}

// open checks an answer, and keeps the challenge that it brings. ok is false for one that the service did not sign for this call.
func (c *call) open(msg *nats.Msg) (payload []byte, refusal *schema.Error, ok bool) {
	if len(msg.Data) == 0 && msg.Header.Get("Status") == "503" {
		return nil, errNoResponders, true
	}
	service, _ := c.client.deployment.Service(c.op.Service)
	env, err := schema.Open(msg.Data)
	if err != nil || env.Verify(service, c.subject) != nil || !slices.Contains(c.ids, env.Header.ID) {
		return nil, nil, false
	}
	c.client.keepChallenge(c.op.Service, env.Header.Challenge)
	switch env.Header.Kind {
	case schema.KindReply:
		return env.Payload, nil, true
	case schema.KindError:
		refusal, err := schema.Unmarshal[schema.Error](env.Payload)
		return nil, &refusal, err == nil
	}
	return nil, nil, false
}

// numberOf says which of the call's messages an answer is for.
func (c *call) numberOf(answer *nats.Msg) int {
	return slices.Index(c.ids, strings.TrimPrefix(answer.Subject, c.client.inbox))
}

// keepReason notes why the service could not finish, for timeoutError.
func (c *call) keepReason(refusal *schema.Error) {
	c.reason = refusal.Withf("the %s could not finish the %s request in time: %s", c.op.Service, c.op.Name, refusal.Message)
	c.client.keepFailure(c.op, c.reason)
}

// timeoutError gives the likeliest cause of a time-out.
func (c *call) timeoutError() error {
	if !c.client.nc.IsConnected() {
		return schema.ErrUnavailable.Withf("the broker is out of reach, and with it the %s; check that it is running", c.op.Service)
	}
	if c.reason != nil {
		return c.reason
	}
	// A chunk that timed out while it waited for its turn has heard nothing itself, so it reports what those before it heard.
	if other := c.client.lastFailure(c.op); time.Since(other.heard) < c.client.timeout {
		return other.reason
	}
	return schema.ErrUnavailable.Withf("the %s did not answer the %s request in time; check that it is running", c.op.Service, c.op.Name)
}
