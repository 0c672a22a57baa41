package localnet

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net/rpc"
	"os"
	"os/signal"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/ehrshare/ehrshare/agents/eh"
	"github.com/ehrshare/ehrshare/agents/mi"
	"github.com/ehrshare/ehrshare/internal/deploy"
	"github.com/ehrshare/ehrshare/schema"
)

// ChildCommand is the first argument of a member's process, on which the program
// must call ServeChild. The second is the member's name, for whoever lists processes.
const ChildCommand = "member"

// chunkSize is how many records cross a pipe at once.
const chunkSize = 512

// Task is an upload or a computation, or with neither an update of the keys.
type Task struct {
	Upload, Compute string
	Options         eh.Options
	Query           mi.Query
}

// Records are the next ones of an upload.
type Records struct {
	Task    int
	Records []schema.Record
	Last    bool
}

// Progress is a child's reply to every call.
type Progress struct {
	Task    int
	Batch   *mi.Batch
	Done    bool
	Outcome eh.Outcome
	Cursor  string
	Used    time.Duration
	Problem *schema.Error // its Code is empty unless it is one of package schema's
}

// ended is the last reply of a task or a member.
func ended(err error) Progress {
	p := Progress{Done: true}
	if err != nil {
		p.Problem = &schema.Error{Message: err.Error()}
		if refusal, ok := errors.AsType[*schema.Error](err); ok {
			p.Problem.Code = refusal.Code
		}
	}
	return p
}

func (p Progress) problem() error {
	if p.Problem == nil {
		return nil
	}
	return p.Problem
}

// ServeChild runs the member that the parent sends on standard input. It returns
// as soon as that closes, so a child never outlives its parent.
func ServeChild() error {
	// A terminal may interrupt the children too, and the parent stops its children in order.
	signal.Ignore(os.Interrupt)
	signal.Reset(syscall.SIGTERM)
	restore := deploy.TuneCollector()
	defer restore()
	server := rpc.NewServer()
	if err := server.RegisterName("Child", &child{tasks: map[int]*task{}}); err != nil {
		return err
	}
	orders, relay := io.Pipe()
	go server.ServeConn(pipes{orders, os.Stdout})
	_, err := io.Copy(relay, os.Stdin)
	return err
}

// child takes the parent's orders in a member's process. Its methods are in the form that net/rpc takes.
type child struct {
	members deploy.Supervisor[member] // of one
	self    atomic.Pointer[deploy.Member[member]]
	stopped atomic.Bool

	mu    sync.Mutex
	count int
	tasks map[int]*task
}

// task is a Task that is under way.
type task struct {
	cancel  context.CancelFunc
	records chan Records
	results chan *mi.Batch
	done    chan struct{}
	outcome Progress // set before done is closed
}

// Start returns once the member is at work, or has ended.
func (c *child) Start(spec MemberSpec, reply *Progress) error {
	m := c.members.Start(ChildCommand, func(life context.Context, ready func(member)) error { return spec.run(life, os.Stderr, nil, ready) })
	c.self.Store(m)
	if c.stopped.Load() {
		c.members.Stop(errStopped, ChildCommand)
	}
	if _, err := m.Await(context.Background()); err != nil {
		*reply = ended(m.Wait())
	}
	return nil
}

// Stop ends the member. It may overtake Start.
func (c *child) Stop(int, *Progress) error {
	c.stopped.Store(true)
	c.members.Stop(errStopped, ChildCommand)
	return nil
}

// Wait returns once the member has ended.
func (c *child) Wait(_ int, reply *Progress) error {
	*reply = ended(c.self.Load().Wait())
	return nil
}

// Usage reports the processor time so far.
func (c *child) Usage(_ int, reply *Progress) (err error) {
	reply.Used, err = processorTime()
	return err
}

// Begin starts a task and numbers it.
func (c *child) Begin(what Task, reply *Progress) error {
	m := c.self.Load()
	self, err := m.Await(context.Background())
	if err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(m.Life)
	t := &task{cancel: cancel, records: make(chan Records), results: make(chan *mi.Batch), done: make(chan struct{})}
	go func() {
		defer close(t.done)
		switch {
		case what.Upload != "":
			t.outcome = t.upload(ctx, self.agent, what)
		case what.Compute != "":
			t.outcome = t.compute(ctx, self.agent, what)
		default:
			t.outcome = ended(self.agent.updateKeys(ctx))
		}
	}()
	c.mu.Lock()
	defer c.mu.Unlock()
	c.count++
	c.tasks[c.count] = t
	reply.Task = c.count
	return nil
}

func (t *task) upload(ctx context.Context, holder agent, what Task) Progress {
	stored, err := holder.upload(ctx, what.Upload, func(yield func(schema.Record, error) bool) {
		var chunk Records
		for !chunk.Last {
			select {
			case chunk = <-t.records:
			case <-ctx.Done():
				yield(schema.Record{}, ctx.Err())
				return
			}
			for _, record := range chunk.Records {
				if !yield(record, nil) {
					return
				}
			}
		}
	}, what.Options)
	outcome := ended(cmp.Or(err, stored.Uncompared))
	outcome.Outcome = stored
	outcome.Outcome.Uncompared = nil // an error crosses the pipe only as Problem
	return outcome
}

func (t *task) compute(ctx context.Context, institution agent, what Task) Progress {
	cursor, err := institution.compute(ctx, what.Compute, what.Query, func(batch mi.Batch) error {
		select {
		case t.results <- &batch:
		case <-ctx.Done():
		}
		return ctx.Err()
	})
	outcome := ended(err)
	outcome.Cursor = cursor
	return outcome
}

// with runs do on a task. A call that its task's End has overtaken does nothing.
func (c *child) with(number int, do func(*task)) error {
	c.mu.Lock()
	t := c.tasks[number]
	c.mu.Unlock()
	if t != nil {
		do(t)
	}
	return nil
}

// Feed returns once the upload has taken the records, or has ended.
func (c *child) Feed(chunk Records, reply *Progress) error {
	return c.with(chunk.Task, func(t *task) {
		select {
		case t.records <- chunk:
		case <-t.done:
			reply.Done = true
		}
	})
}

// Next waits for more results, or for the task's end.
func (c *child) Next(number int, reply *Progress) error {
	return c.with(number, func(t *task) {
		select {
		case reply.Batch = <-t.results:
		case <-t.done:
			*reply = t.outcome
		}
	})
}

// End cancels a task and forgets it.
func (c *child) End(number int, _ *Progress) error {
	return c.with(number, func(t *task) {
		t.cancel()
		c.mu.Lock()
		defer c.mu.Unlock()
		delete(c.tasks, number)
	})
}
