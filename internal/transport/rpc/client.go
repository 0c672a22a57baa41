// Package rpc carries signed requests and replies between parties.
package rpc

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"errors"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/ehrshare/ehrshare/internal/transport/flow"
	"github.com/ehrshare/ehrshare/schema"
)

const (
	firstProbe = 1500 * time.Millisecond
	lastProbe  = 6 * time.Second
)

// Identity is the party that a Client or a Server speaks as.
type Identity struct {
	schema.Party
	// Signer is a function so that no printer that walks a struct finds the key.
	Signer func() ed25519.PrivateKey
}

// Client sends one party's requests.
type Client struct {
	nc         *nats.Conn
	pacer      *flow.Pacer
	deployment *schema.Deployment
	self       Identity
	timeout    time.Duration
	inbox      string

	mu         sync.Mutex
	waiting    map[string]chan<- *nats.Msg // by request ID
	challenges map[schema.Role]challenge
	excuses    map[string]excuse // by operation
}

// excuse is the last reason that a service gave for not finishing an operation.
type excuse struct {
	problem *schema.Error
	heard   time.Time
}

// challenge is the last that a service gave.
type challenge struct {
	text  string
	heard time.Time
}

// NewClient listens for replies until nc closes. Each call gives up after timeout with no progress.
func NewClient(nc *nats.Conn, d *schema.Deployment, self Identity, timeout time.Duration) (*Client, error) {
	c := &Client{
		nc: nc, deployment: d, self: self, timeout: timeout, inbox: nc.NewInbox() + ".",
		waiting: map[string]chan<- *nats.Msg{}, challenges: map[schema.Role]challenge{}, excuses: map[string]excuse{},
		pacer: flow.NewPacer(nc),
	}
	_, err := nc.Subscribe(c.inbox+"*", func(msg *nats.Msg) {
		c.mu.Lock()
		defer c.mu.Unlock()
		select {
		case c.waiting[strings.TrimPrefix(msg.Subject, c.inbox)] <- msg:
		default: // nobody waits for it any more
		}
	})
	return c, err
}

// OnLink marks ctx as work on the client's connection, as flow.Pacer.With does. c may be nil.
func (c *Client) OnLink(ctx context.Context) context.Context {
	if c == nil {
		return ctx
	}
	return c.pacer.With(ctx)
}

// call is one request through all its attempts and probes. A reply to any attempt ends it.
type call struct {
	client  *Client
	op      schema.Operation
	subject string
	sign    func(schema.Header) ([]byte, error)
	replies chan *nats.Msg
	ids     []string // of all that was sent, in order
	attempt int      // the place in ids of the attempt that may be under way, or none
	excuse  excuse
}

const none = -1

// Call sends a request until its service gives a definite answer, or has been
// silent for too long. One that is moving chunks for the request is not silent.
func Call[Request, Reply any](ctx context.Context, c *Client, op schema.Op[Request, Reply], request Request) (Reply, error) {
	ctx, cancel := flow.WithPatience(ctx, c.timeout)
	defer cancel()
	return exchange(ctx, c, op, request)
}

// CallChunk is Call for a request or a reply that carries a chunk of about size bytes. It waits for room on the link.
func CallChunk[Request, Reply any](ctx context.Context, c *Client, op schema.Op[Request, Reply], request Request, size int64) (reply Reply, err error) {
	ctx, cancel := flow.WithPatience(c.OnLink(ctx), c.timeout)
	defer cancel()
	err = flow.Pace(ctx, op.Service, size, func() (err error) {
		reply, err = exchange(ctx, c, op, request)
		return err
	})
	return reply, err
}

func exchange[Request, Reply any](ctx context.Context, c *Client, op schema.Op[Request, Reply], request Request) (reply Reply, err error) {
	if !slices.Contains(op.Callers, c.self.Role) {
		return reply, wrongRole(c.self.Party, op.Operation)
	}
	k := &call{
		client: c, op: op.Operation, subject: c.deployment.Namespace().Request(op.Operation, schema.Token(c.self.Name)),
		sign:    func(h schema.Header) ([]byte, error) { return schema.Sign(c.self.Signer(), h, request) },
		replies: make(chan *nats.Msg, 32), attempt: none,
	}
	defer k.forget()
	payload, err := k.run(ctx)
	if err != nil {
		return reply, err
	}
	return schema.Unmarshal[Reply](payload)
}

func wrongRole(p schema.Party, op schema.Operation) error {
	return schema.ErrDenied.Withf("%q has the role %s, and %s needs the role %s", p.Name, p.Role, op.Name, op.Callers[0])
}

func (k *call) run(ctx context.Context) ([]byte, error) {
	c, op := k.client, k.op
	var pause flow.Backoff
	var steps int64 // the furthest that the service has come, so that failing at one place again and again is no progress
	// due says that the request goes next, and not a probe. With no live challenge it would only be refused.
	due := time.Since(c.challenge(op.Service).heard) < ChallengeLife
	next, wait := time.NewTimer(0), firstProbe
	defer next.Stop()
	for ctx.Err() == nil {
		select {
		case <-ctx.Done():
		case <-next.C:
			sent, err := k.send(due)
			if err != nil {
				return nil, err
			}
			if !sent {
				next.Reset(pause.Next())
				continue
			}
			next.Reset(min(wait, c.timeout/4))
			due, wait = false, min(2*wait, lastProbe)
		case msg := <-k.replies:
			payload, refusal, ok := k.open(msg)
			answers := slices.Index(k.ids, strings.TrimPrefix(msg.Subject, c.inbox))
			switch {
			case !ok:
				continue
			case refusal == nil:
				return payload, nil
			case errors.Is(refusal, errAtWork):
				if now, _ := strconv.ParseInt(refusal.Message, 10, 64); now > steps {
					steps = now
					flow.PatienceOf(ctx).Renew()
				}
				continue
			case errors.Is(refusal, schema.ErrReplayed):
				continue // the network doubled this attempt, and the first copy is being answered
			case !errors.Is(refusal, errNotAtWork) && !errors.Is(refusal, schema.ErrChallenge) && !errors.Is(refusal, schema.ErrUnavailable):
				return nil, refusal
			case answers < k.attempt:
				continue // it says nothing of the attempt that has been made since
			case refusal == errNoResponders:
				due = false
				next.Reset(pause.Next())
			case errors.Is(refusal, schema.ErrUnavailable):
				k.excuse = excuse{refusal.Withf("the %s could not finish the %s request in time: %s", op.Service, op.Name, refusal.Message), time.Now()}
				c.mu.Lock()
				c.excuses[op.Name] = k.excuse
				c.mu.Unlock()
				due = true
				next.Reset(pause.Next())
			case answers == k.attempt: // its challenge was too old
				due = true
				next.Reset(pause.Next())
			case k.attempt == none:
				if !due {
					next.Reset(0)
				}
				due = true
			case errors.Is(refusal, errNotAtWork): // the attempt is lost, and its steps with it
				due, steps = true, 0
				next.Reset(0)
			default:
				due = true // release 1 does not say whether it is at work, so it gets until the next probe's time
				continue
			}
			k.attempt, wait = none, firstProbe
		}
	}
	return nil, flow.GiveUp(ctx, k.blame())
}

// blame says why a call has timed out. A chunk that was still waiting for its turn goes by what those before it heard.
func (k *call) blame() error {
	c, op := k.client, k.op
	c.mu.Lock()
	defer c.mu.Unlock()
	switch other := c.excuses[op.Name]; {
	case !c.nc.IsConnected():
		return schema.ErrUnavailable.Withf("the broker is out of reach, and with it the %s; check that it is running", op.Service)
	case k.excuse.problem != nil:
		return k.excuse.problem
	case time.Since(other.heard) < c.timeout:
		return other.problem
	}
	return schema.ErrUnavailable.Withf("the %s did not answer the %s request in time; check that it is running", op.Service, op.Name)
}

func (c *Client) challenge(service schema.Role) challenge {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.challenges[service]
}

var errNoResponders = schema.ErrUnavailable.Withf("no responders")

// send sends the request, or else a probe. sent is false while the connection is down.
func (k *call) send(request bool) (sent bool, err error) {
	id := rand.Text()
	k.ids = append(k.ids, id)
	k.client.mu.Lock()
	k.client.waiting[id] = k.replies
	k.client.mu.Unlock()

	header := schema.Header{
		Subject: k.subject, Kind: schema.KindRequest, Sender: k.client.self.Name,
		Time: time.Now().UnixMilli(), ID: id, Challenge: probeChallenge, Call: k.ids[0],
	}
	var data []byte
	if request {
		k.attempt, header.Challenge = len(k.ids)-1, k.client.challenge(k.op.Service).text
		data, err = k.sign(header)
	} else {
		data, err = schema.Sign(k.client.self.Signer(), header, schema.Empty{})
	}
	if err != nil {
		return false, err
	}
	err = k.client.nc.PublishRequest(k.subject, k.client.inbox+id, data)
	if errors.Is(err, nats.ErrMaxPayload) {
		return false, schema.ErrLimit.Withf("the %s request has %d bytes, more than the broker takes; split it, or raise the server's max_payload from %d", k.op.Name, len(data), k.client.nc.MaxPayload())
	}
	if errors.Is(err, nats.ErrConnectionClosed) {
		return false, err
	}
	return err == nil, nil
}

// open checks a reply. ok is false for one that the service did not sign for this call.
func (k *call) open(msg *nats.Msg) (payload []byte, refusal *schema.Error, ok bool) {
	if len(msg.Data) == 0 && msg.Header.Get("Status") == "503" {
		return nil, errNoResponders, true
	}
	service, _ := k.client.deployment.Service(k.op.Service)
	env, err := schema.Open(msg.Data)
	if err != nil || env.Verify(service, k.subject) != nil || !slices.Contains(k.ids, env.Header.ID) {
		return nil, nil, false
	}
	k.client.mu.Lock()
	k.client.challenges[k.op.Service] = challenge{env.Header.Challenge, time.Now()}
	k.client.mu.Unlock()
	if env.Header.Kind == schema.KindReply {
		return env.Payload, nil, true
	}
	e, err := schema.Unmarshal[schema.Error](env.Payload)
	return nil, &e, err == nil && env.Header.Kind == schema.KindError
}

func (k *call) forget() {
	k.client.mu.Lock()
	defer k.client.mu.Unlock()
	for _, id := range k.ids {
		delete(k.client.waiting, id)
	}
}
