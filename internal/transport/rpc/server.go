package rpc

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/micro"

	"github.com/ehrshare/ehrshare/internal/transport/flow"
	"github.com/ehrshare/ehrshare/internal/transport/streams"
	"github.com/ehrshare/ehrshare/schema"
)

const (
	// maxHandlers bounds the requests of one operation that are worked on at once, and so the memory that they take.
	maxHandlers = 16
	// drainGrace is how long requests under way may go on once the server stops.
	drainGrace = 2 * time.Second
	// serviceVersion is the protocol's, as reported to micro.
	serviceVersion = "1.0.0"
)

// Server answers one agent's requests as a NATS micro service.
type Server struct {
	Conn      *nats.Conn
	Namespace schema.Namespace
	Self      Identity
	Log       *slog.Logger
	Timeout   time.Duration // how long callers are taken to wait with no progress
	// Lookup finds a caller's current keys. It returns ErrUnauthenticated for a stranger.
	Lookup func(ctx context.Context, name string) (schema.Party, error)
	// Denied is told of refusals, at a limited rate, before the caller is.
	Denied func(context.Context, schema.RequestDenied)

	endpoints []*endpoint
	replays   replayFilter
	denials   denials
	calls     openCalls

	mu      sync.Mutex
	stopped bool
	running sync.WaitGroup
}

// endpoint is one operation of a Server.
type endpoint struct {
	op     schema.Operation
	places chan struct{} // has an item for each request that is being worked on
	// handle decodes a request, runs the handler, and signs its reply.
	handle func(ctx context.Context, caller schema.Party, request *schema.Envelope, reply schema.Header) ([]byte, error)

	refused, failed atomic.Int64 // requests
	busy            atomic.Int64 // nanoseconds
}

// endpointStats adds what micro cannot see, because handlers outlive its callback.
type endpointStats struct {
	Refused     int64 `json:"refused"`
	Failed      int64 `json:"failed"`
	BusyNanosec int64 `json:"busy_ns"`
}

// Handle adds an operation. The handler sees only requests that are signed by a
// party in a role that may send them, and that have not been seen before.
func Handle[Request, Reply any](s *Server, op schema.Op[Request, Reply], handler func(context.Context, schema.Party, Request) (Reply, error)) {
	s.endpoints = append(s.endpoints, &endpoint{
		op:     op.Operation,
		places: make(chan struct{}, maxHandlers),
		handle: func(ctx context.Context, caller schema.Party, env *schema.Envelope, header schema.Header) ([]byte, error) {
			request, err := schema.Unmarshal[Request](env.Payload)
			if err != nil {
				return nil, err
			}
			reply, err := handler(ctx, caller, request)
			if err != nil {
				return nil, err
			}
			return schema.Sign(s.Self.Signer(), header, reply)
		},
	})
}

// Serve answers requests until ctx ends, then lets those under way finish. It
// calls ready once the broker knows of the service.
func (s *Server) Serve(ctx context.Context, ready func()) error {
	// Requests run under work, which outlasts ctx by drainGrace.
	work, abort := context.WithCancel(context.WithoutCancel(ctx))
	defer abort()
	service, err := micro.AddService(s.Conn, micro.Config{
		// In a queue group, a copy that is paused would swallow half of the requests to the one that has taken over.
		QueueGroupDisabled: true,
		Name:               "ehrshare-" + string(s.Self.Role),
		Version:            serviceVersion,
		Metadata:           map[string]string{"deployment": string(s.Namespace), "party": s.Self.Name},
		StatsHandler:       s.stats,
	})
	if err != nil {
		return fmt.Errorf("start the %s's service: %w", s.Self.Role, err)
	}
	// micro would stop the service for good on any error of a subscription, such as a flood that overfills it.
	s.Conn.SetErrorHandler(func(_ *nats.Conn, _ *nats.Subscription, err error) { s.Log.Warn("broker error", "error", err) })
	defer func() {
		_ = service.Stop()
		s.drain(abort)
	}()
	for _, e := range s.endpoints {
		handler := micro.HandlerFunc(func(req micro.Request) { s.accept(work, e, req) })
		if err := service.AddEndpoint(e.op.Name, handler, micro.WithEndpointSubject(s.Namespace.Request(e.op, "*"))); err != nil {
			return fmt.Errorf("listen for %s: %w", e.op.Name, err)
		}
	}
	// A flush shows that the broker has the subscriptions. If the connection drops during one, its error
	// says that the connection is closed, and Retry gives up. So this loop asks the connection itself.
	var pause flow.Backoff
	for flow.Retry(ctx, s.Conn.FlushWithContext) != nil {
		if !pause.Wait(ctx) {
			return nil
		}
		if s.Conn.IsClosed() {
			return fmt.Errorf("start the %s's service: %w", s.Self.Role, nats.ErrConnectionClosed)
		}
	}
	ready()
	<-ctx.Done()
	return nil
}

// drain takes no more requests, and waits for those under way. It calls abort if they outlast drainGrace.
func (s *Server) drain(abort func()) {
	s.mu.Lock()
	s.stopped = true
	s.mu.Unlock()
	overdue := time.AfterFunc(drainGrace, abort)
	defer overdue.Stop()
	s.running.Wait()
}

func (s *Server) stats(of *micro.Endpoint) any {
	for _, e := range s.endpoints {
		if e.op.Name == of.Name {
			return endpointStats{Refused: e.refused.Load(), Failed: e.failed.Load(), BusyNanosec: e.busy.Load()}
		}
	}
	return nil
}

// request is a message to an endpoint, not yet verified.
type request struct {
	env       *schema.Envelope
	malformed error // why there is no env
	call      callKey
	probe     bool
}

func parseRequest(req micro.Request) request {
	r := request{call: callKey{subject: req.Subject()}}
	r.env, r.malformed = schema.Open(req.Data())
	if r.malformed == nil {
		r.call.id = cmp.Or(r.env.Header.Call, r.env.Header.ID)
		r.probe = r.env.Header.Challenge == probeChallenge
	}
	return r
}

// accept hands a request to a goroutine of its own, as micro runs one callback
// at a time. When every place is taken, requests queue in the subscription.
func (s *Server) accept(ctx context.Context, e *endpoint, req micro.Request) {
	if req.Reply() == "" {
		return
	}
	e.places <- struct{}{}
	r := parseRequest(req)
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.stopped {
		<-e.places
		return
	}
	answered := func() {}
	if !r.probe {
		answered = s.calls.arrive(r.call) // before the goroutine starts, so that a probe right behind it finds it
	}
	s.running.Go(func() {
		defer answered()
		defer func(start time.Time) {
			e.busy.Add(int64(time.Since(start)))
			<-e.places
		}(time.Now())
		// The handler gives up before its caller would, so that the caller hears the cause.
		ctx, patience := flow.NewPatience(ctx, s.Timeout*2/3)
		defer patience.Stop()
		if reply := s.answer(ctx, patience, e, r); reply != nil {
			reply.Subject = req.Reply()
			_ = s.Conn.PublishMsg(reply) // if it is lost, the caller asks again
		}
	})
}

// answer returns the reply or the refusal to send, or nil for none. patience is the time-out that ends ctx.
func (s *Server) answer(ctx context.Context, patience *flow.Patience, e *endpoint, r request) *nats.Msg {
	now := time.Now()
	header := schema.Header{Subject: r.call.subject, Kind: schema.KindReply, Sender: s.Self.Name, Time: now.UnixMilli(), Challenge: s.replays.challenge(now)}
	var caller schema.Party // empty until its signature holds
	fail := func(err error) *nats.Msg {
		refusal := s.classify(e, err)
		if isDenial(refusal) {
			s.reportDenial(ctx, e, r, caller, refusal, now)
		}
		return s.refuse(header, refusal)
	}
	if r.malformed != nil {
		return fail(r.malformed)
	}
	header.ID = r.env.Header.ID

	caller, err := s.authenticate(ctx, e.op, r.call.subject, r.env)
	if r.probe && errors.Is(err, schema.ErrChallenge) {
		// The challenge is checked last, so this probe has passed every other check.
		return s.refuse(header, s.calls.report(r.call))
	}
	if err != nil {
		return fail(err)
	}
	// A slow service must not be made slower by the resends that its slowness causes.
	if !s.calls.startHandler(r.call, patience) {
		return nil
	}
	defer s.calls.endHandler(r.call)
	body, err := e.handle(ctx, caller, r.env, header)
	if err != nil {
		return fail(err)
	}
	if limit := s.Conn.MaxPayload(); int64(len(body)) > limit {
		return fail(schema.ErrLimit.Withf("the reply to the %s request has %d bytes, more than the broker takes; raise the server's max_payload from %d", e.op.Name, len(body), limit))
	}
	return &nats.Msg{Data: body}
}

// reportDenial counts a denial, and passes it on to Denied if its sender's allowance has room.
func (s *Server) reportDenial(ctx context.Context, e *endpoint, r request, caller schema.Party, refusal *schema.Error, now time.Time) {
	e.refused.Add(1)
	event := schema.RequestDenied{Party: caller.Name, Verified: caller.Name != "", Operation: e.op.Name, Code: refusal.Code, Message: refusal.Message}
	if !event.Verified {
		// The subject's last token is the name that the sender claims.
		subject := r.call.subject
		event.Party = subject[strings.LastIndexByte(subject, '.')+1:]
	}
	if s.denials.allow(&event, now) {
		s.Log.Info("request denied", "caller", event.Party, "operation", event.Operation, "code", event.Code)
		s.Denied(ctx, event)
	}
}

// refuse signs a refusal. Its code is also in the headers, where micro's tools look for it.
func (s *Server) refuse(header schema.Header, refusal *schema.Error) *nats.Msg {
	header.Kind = schema.KindError
	body, err := schema.Sign(s.Self.Signer(), header, *refusal)
	if err != nil {
		return nil
	}
	return &nats.Msg{Data: body, Header: nats.Header{micro.ErrorCodeHeader: {refusal.Code}, micro.ErrorHeader: {refusal.Code}}}
}

// authenticate returns the caller as soon as its signature holds, even if its request is then refused.
func (s *Server) authenticate(ctx context.Context, op schema.Operation, subject string, env *schema.Envelope) (schema.Party, error) {
	if env.Header.Kind != schema.KindRequest || subject != s.Namespace.Request(op, schema.Token(env.Header.Sender)) {
		return schema.Party{}, schema.ErrUnauthenticated.Withf("the message is not a request from the party that its subject names")
	}
	caller, err := s.Lookup(ctx, env.Header.Sender)
	if err != nil {
		return schema.Party{}, err
	}
	if err := env.Verify(caller, subject); err != nil {
		return schema.Party{}, err
	}
	if !slices.Contains(op.Callers, caller.Role) {
		return caller, wrongRole(caller, op)
	}
	return caller, s.replays.admit(env.Header, time.Now())
}

// classify gives an error the code under which it crosses the wire. One that has no code is the service's own failure, and is logged.
func (s *Server) classify(e *endpoint, err error) *schema.Error {
	if refusal, ok := errors.AsType[*schema.Error](err); ok {
		return refusal.Withf("%.4000s", err)
	}
	if errors.Is(err, context.Canceled) || errors.Is(err, context.DeadlineExceeded) || errors.Is(err, streams.ErrMissing) {
		return schema.ErrUnavailable.Withf("%v", err)
	}
	e.failed.Add(1)
	s.Log.Error("request failed", "operation", e.op.Name, "error", err)
	return schema.ErrFailed.Withf("the %s failed: %v", s.Self.Role, err)
}

// isDenial tells a refusal that an auditor cares about from the protocol's routine.
func isDenial(e *schema.Error) bool {
	routine := []*schema.Error{schema.ErrChallenge, schema.ErrStale, schema.ErrOvertaken, schema.ErrUnavailable, schema.ErrFailed, schema.ErrDamaged}
	return !slices.ContainsFunc(routine, func(r *schema.Error) bool { return e.Is(r) })
}
