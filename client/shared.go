package client

import (
	"context"
	"errors"
	"sync"

	"github.com/ehrshare/ehrshare/agents"
	"github.com/ehrshare/ehrshare/internal/ops"
	"github.com/ehrshare/ehrshare/internal/transport/flow"
	"github.com/ehrshare/ehrshare/schema"
)

var errClosed = schema.ErrInvalid.Withf("the client is closed; make a new one")

// shared is all that a client has open. The clients that As returns have the same.
type shared struct {
	// dialing lets one call connect at a time, so that no folder gets two connections.
	dialing flow.Mutex

	mu      sync.Mutex
	closed  bool
	url     string               // of the broker that Serve runs, if it chose its own address
	actors  map[string]ops.Actor // by folder
	leases  map[string]*lease    // by folder
	servers []*Server
}

func newShared() *shared {
	return &shared{dialing: flow.NewMutex(), actors: map[string]ops.Actor{}, leases: map[string]*lease{}}
}

func (s *shared) connect(ctx context.Context, cfg agents.Config) (ops.Actor, error) {
	if err := s.dialing.Lock(ctx); err != nil {
		return ops.Actor{}, err
	}
	defer s.dialing.Unlock()
	s.mu.Lock()
	actor, connected := s.actors[cfg.Dir]
	closed := s.closed
	s.mu.Unlock()
	if closed {
		return ops.Actor{}, errClosed
	}
	// A connection that the broker's refusals have closed is made again, as the folder may have new keys.
	if connected && !actor.Node.Conn.IsClosed() {
		return actor, nil
	}
	actor, err := ops.Connect(ctx, cfg)
	if err != nil {
		return ops.Actor{}, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		actor.Close()
		return ops.Actor{}, errClosed
	}
	s.actors[cfg.Dir] = actor
	return actor, nil
}

func (s *shared) servedURL() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.url
}

func (s *shared) setServedURL(url string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.url = url
}

// addServer has close stop a server. If it is too late for that, it stops the server itself.
func (s *shared) addServer(server *Server) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		server.stop(errClosed)
	}
	s.servers = append(s.servers, server)
}

func (s *shared) close() error {
	s.mu.Lock()
	s.closed = true
	actors := s.actors
	leases := s.leases
	servers := s.servers
	s.actors = nil
	s.leases = nil
	s.servers = nil
	s.mu.Unlock()

	for _, actor := range actors {
		actor.Close()
	}
	for _, l := range leases {
		l.stop()
	}
	var err error
	for _, server := range servers {
		err = errors.Join(err, server.Close())
	}
	return err
}
