// Package rpc carries signed requests and replies between parties.
//
// A Client sends a request until it has a definite answer, and a Server lets each
// copy of it through once. The states of a call are described in state.go.
package rpc

import (
	"context"
	"crypto/ed25519"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/ehrshare/ehrshare/internal/transport/flow"
	"github.com/ehrshare/ehrshare/schema"
)

// Identity is the party that a Client or a Server speaks as.
type Identity struct {
	schema.Party
	// Signer is a function so that no printer that walks a struct finds the key.
	Signer func() ed25519.PrivateKey
}

// Client sends one party's requests.
type Client struct {
	// Explain, if set, may replace the error of a call that has failed with its cause.
	Explain func(error) error

	nc         *nats.Conn
	pacer      *flow.Pacer
	deployment *schema.Deployment
	self       Identity
	timeout    time.Duration
	inbox      string        // a message's ID after this is the subject of its answer
	slowReply  time.Duration // see lateReplies

	mu         sync.Mutex
	listeners  map[string]chan<- *nats.Msg // by message ID
	challenges map[schema.Role]challenge   // the last from each service
	failures   map[string]failure          // the last of each operation
}

// challenge is a value that a service wants to see in a request, as proof that the request is recent.
type challenge struct {
	text  string
	heard time.Time
}

// failure is a reason that a service gave for not finishing a request.
type failure struct {
	reason *schema.Error
	heard  time.Time
}

// NewClient listens for replies until nc closes. Each call gives up after timeout with no progress.
func NewClient(nc *nats.Conn, d *schema.Deployment, self Identity, timeout time.Duration) (*Client, error) {
	c := &Client{
		nc:         nc,
		pacer:      flow.NewPacer(nc),
		deployment: d,
		self:       self,
		timeout:    timeout,
		slowReply:  defaultReplyThreshold,
		inbox:      nc.NewInbox() + ".",
		listeners:  map[string]chan<- *nats.Msg{},
		challenges: map[schema.Role]challenge{},
		failures:   map[string]failure{},
	}
	_, err := nc.Subscribe(c.inbox+"*", c.deliver)
	return c, err
}

// DiagnoseWith is flow.Pacer.DiagnoseWith for the client's connection.
func (c *Client) DiagnoseWith(find func(context.Context) error) { c.pacer.DiagnoseWith(find) }

// OnLink puts the Pacer of the client's connection in ctx. Package flow says what follows from that. c may be nil.
func (c *Client) OnLink(ctx context.Context) context.Context {
	if c == nil {
		return ctx
	}
	return c.pacer.With(ctx)
}

// Call sends a request until its service gives a definite answer, or has been
// silent for too long. One that is moving chunks for the request is not silent.
func Call[Request, Reply any](ctx context.Context, c *Client, op schema.Op[Request, Reply], request Request) (Reply, error) {
	ctx, patience := flow.NewPatience(ctx, c.timeout)
	defer patience.Stop()
	return exchange(ctx, patience, c, op, request)
}

// CallChunk is Call for a request or a reply that carries a chunk of about size bytes. It waits for room on the connection.
func CallChunk[Request, Reply any](ctx context.Context, c *Client, op schema.Op[Request, Reply], request Request, size int64) (reply Reply, err error) {
	ctx, patience := flow.NewPatience(c.OnLink(ctx), c.timeout)
	defer patience.Stop()
	err = flow.Pace(ctx, op.Service, size, func() (err error) {
		reply, err = exchange(ctx, patience, c, op, request)
		return err
	})
	return reply, err
}

// exchange runs one call. patience is the time-out that ends ctx.
func exchange[Request, Reply any](ctx context.Context, patience *flow.Patience, client *Client, op schema.Op[Request, Reply], request Request) (reply Reply, err error) {
	self := client.self
	if !slices.Contains(op.Callers, self.Role) {
		return reply, wrongRole(self.Party, op.Operation)
	}
	c := &call{
		client:      client,
		op:          op.Operation,
		subject:     client.deployment.Namespace().Request(op.Operation, schema.Token(self.Name)),
		signRequest: func(h schema.Header) ([]byte, error) { return schema.Sign(self.Signer(), h, request) },
		patience:    patience,
		late:        lateReplies{threshold: client.slowReply},
		answers:     make(chan *nats.Msg, 32),
	}
	payload, err := c.run(ctx)
	if err != nil && client.Explain != nil {
		err = client.Explain(err)
	}
	if err != nil {
		return reply, err
	}
	return schema.Unmarshal[Reply](payload)
}

func wrongRole(p schema.Party, op schema.Operation) error {
	return schema.ErrDenied.Withf("%q has the role %s, and %s needs the role %s", p.Name, p.Role, op.Name, op.Callers[0])
}

// listen has the answers to one message sent to a channel.
func (c *Client) listen(id string, answers chan<- *nats.Msg) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.listeners[id] = answers
}

func (c *Client) stopListening(ids []string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, id := range ids {
		delete(c.listeners, id)
	}
}

// deliver hands an answer to the call that waits for it.
func (c *Client) deliver(msg *nats.Msg) {
	c.mu.Lock()
	defer c.mu.Unlock()
	select {
	case c.listeners[strings.TrimPrefix(msg.Subject, c.inbox)] <- msg:
	default: // nobody waits for it any more
	}
}

func (c *Client) keepChallenge(service schema.Role, text string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.challenges[service] = challenge{text: text, heard: time.Now()}
}

func (c *Client) lastChallenge(service schema.Role) challenge {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.challenges[service]
}

func (c *Client) hasLiveChallenge(service schema.Role) bool {
	return time.Since(c.lastChallenge(service).heard) < ChallengeLife
}

func (c *Client) keepFailure(op schema.Operation, reason *schema.Error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.failures[op.Name] = failure{reason: reason, heard: time.Now()}
}

func (c *Client) lastFailure(op schema.Operation) failure {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.failures[op.Name]
}
