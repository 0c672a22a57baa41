package deploy

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
)

// ErrStopped is why a member ends when no other cause is given.
var ErrStopped = errors.New("it was stopped")

// Supervisor starts and stops agents and brokers by name. Handle is what each
// hands over once it is at work. The zero value is ready, and safe for concurrent use.
type Supervisor[Handle any] struct {
	// Failed, if set, hears of each member that ends with an error.
	Failed func(name string, err error)

	mu      sync.Mutex
	running map[string]*Member[Handle]
}

// Member is one run of an agent or a broker, from its start to its end.
type Member[Handle any] struct {
	// Life ends, with the cause given to Stop, when the member is told to.
	Life context.Context

	end         context.CancelCauseFunc
	ready, done chan struct{}
	handle      Handle // set before ready is closed
	err         error  // set before done is closed
}

// Start runs a member in the background, unless one of that name is running. Only the first call of ready counts.
func (s *Supervisor[Handle]) Start(name string, run func(life context.Context, ready func(Handle)) error) *Member[Handle] {
	s.mu.Lock()
	defer s.mu.Unlock()
	if m := s.running[name]; m != nil {
		return m
	}
	if s.running == nil {
		s.running = map[string]*Member[Handle]{}
	}
	m := &Member[Handle]{ready: make(chan struct{}), done: make(chan struct{})}
	m.Life, m.end = context.WithCancelCause(context.Background())
	s.running[name] = m
	go func() {
		defer close(m.done)
		var once sync.Once
		m.err = run(m.Life, func(handle Handle) {
			once.Do(func() {
				m.handle = handle
				close(m.ready)
			})
		})
		if m.err != nil && s.Failed != nil {
			s.Failed(name, m.err)
		}
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.running, name)
	}()
	return m
}

// Find returns a running member, or nil.
func (s *Supervisor[Handle]) Find(name string) *Member[Handle] {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.running[name]
}

// Stop ends the named members together, and waits until they are gone.
func (s *Supervisor[Handle]) Stop(cause error, names ...string) {
	var ending []*Member[Handle]
	for _, name := range names {
		if m := s.Find(name); m != nil {
			ending = append(ending, m)
			m.end(cause)
		}
	}
	for _, m := range ending {
		<-m.done
	}
}

// StopAll stops every member, and the brokers only once the rest have drained through them.
func (s *Supervisor[Handle]) StopAll(cause error, brokers ...string) {
	s.mu.Lock()
	names := slices.Collect(maps.Keys(s.running))
	s.mu.Unlock()
	s.Stop(cause, slices.DeleteFunc(names, func(name string) bool { return slices.Contains(brokers, name) })...)
	s.Stop(cause, brokers...)
}

// Await returns once the member is at work, or says why it never will be.
func (m *Member[Handle]) Await(ctx context.Context) (handle Handle, err error) {
	select {
	case <-m.ready:
		return m.handle, nil
	case <-m.done:
		return handle, cmp.Or(m.err, context.Cause(m.Life), ErrStopped)
	case <-ctx.Done():
		return handle, context.Cause(ctx)
	}
}

// Wait returns once the member has ended.
func (m *Member[Handle]) Wait() error {
	<-m.done
	return m.err
}
