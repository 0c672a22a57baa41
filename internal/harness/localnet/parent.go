package localnet

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"iter"
	"net/rpc"
	"os"
	"os/exec"
	"time"

	"github.com/ehrshare/ehrshare/agents/eh"
	"github.com/ehrshare/ehrshare/agents/mi"
	"github.com/ehrshare/ehrshare/schema"
)

// stopGrace is how long a process may take to stop before it is killed.
const stopGrace = 30 * time.Second

// pipes joins a process's two control pipes.
type pipes struct {
	io.Reader
	io.WriteCloser
}

// spawn runs the member in a new process, which runs this program with ChildCommand. The
// pipes carry only the simulator's orders and their results: agents meet through NATS alone.
func (spec MemberSpec) spawn(ctx context.Context, log io.Writer, ready func(member), ended func(name string, state *os.ProcessState)) error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	cmd := exec.Command(self, ChildCommand, spec.Name)
	cmd.Stderr = log
	endIfOrphaned(cmd)
	in, inErr := cmd.StdinPipe()
	out, outErr := cmd.StdoutPipe()
	if err := cmp.Or(inErr, outErr); err != nil {
		return err
	}
	if err := cmd.Start(); err != nil {
		return err
	}
	child := remote{rpc.NewClient(pipes{out, in})}
	gone := make(chan struct{})
	defer close(gone)
	unwatch := context.AfterFunc(ctx, func() {
		if !errors.Is(context.Cause(ctx), errKilled) {
			go child.order("Stop", 0)
			select {
			case <-gone:
			case <-time.After(stopGrace):
			}
		}
		_ = cmd.Process.Kill() // it may be gone already
	})
	defer unwatch()

	// Start and Wait end with the process, whatever becomes of ctx.
	forever := context.WithoutCancel(ctx)
	end, err := call(forever, child, "Start", spec)
	if err == nil && !end.Done {
		ready(member{child, cmd.Process.Pid})
		end, err = call(forever, child, "Wait", 0)
	}
	_ = child.Close()
	exit := cmd.Wait()
	if cmd.ProcessState != nil {
		ended(spec.Name, cmd.ProcessState)
	}
	if err != nil && !errors.Is(context.Cause(ctx), errKilled) {
		return fmt.Errorf("its process ended with %w", cmp.Or(exit, err))
	}
	return end.problem()
}

// remote is a holder or an institution in another process.
type remote struct{ *rpc.Client }

// call calls a method of the child, and waits for its reply or for the end of ctx.
func call[Args any](ctx context.Context, r remote, method string, args Args) (Progress, error) {
	reply := new(Progress)
	select {
	case done := <-r.Go("Child."+method, args, reply, make(chan *rpc.Call, 1)).Done:
		return *reply, done.Error
	case <-ctx.Done():
		return Progress{}, ctx.Err()
	}
}

// order sends a call whose failure means that the process is gone, which serves as well.
func (r remote) order(method string, task int) {
	_, _ = call(context.Background(), r, method, task)
}

// run starts a task, lets feed supply it, and passes on its results until it is done.
func (r remote) run(ctx context.Context, t Task, feed func(task int) error, each func(mi.Batch) error) (Progress, error) {
	begun, err := call(context.WithoutCancel(ctx), r, "Begin", t)
	if err != nil {
		return Progress{}, err
	}
	defer r.order("End", begun.Task)
	if feed != nil {
		err = feed(begun.Task)
	}
	var next Progress
	for err == nil && !next.Done {
		next, err = call(ctx, r, "Next", begun.Task)
		if err == nil && next.Batch != nil {
			err = each(*next.Batch)
		}
	}
	return next, cmp.Or(err, next.problem())
}

func (r remote) upload(ctx context.Context, name string, records iter.Seq2[schema.Record, error], o eh.Options) (eh.Outcome, error) {
	end, err := r.run(ctx, Task{Upload: name, Options: o}, func(task int) error {
		chunk := Records{Task: task}
		for record, err := range records {
			if err != nil {
				return err
			}
			chunk.Records = append(chunk.Records, record)
			if len(chunk.Records) == chunkSize {
				if fed, err := call(ctx, r, "Feed", chunk); err != nil || fed.Done {
					return err
				}
				chunk.Records = nil
			}
		}
		chunk.Last = true
		_, err := call(ctx, r, "Feed", chunk)
		return err
	}, nil)
	return end.Outcome, err
}

func (r remote) compute(ctx context.Context, function string, q mi.Query, each func(mi.Batch) error) (string, error) {
	end, err := r.run(ctx, Task{Compute: function, Query: q}, nil, each)
	return end.Cursor, err
}

func (r remote) updateKeys(ctx context.Context) error {
	_, err := r.run(ctx, Task{}, nil, nil)
	return err
}
