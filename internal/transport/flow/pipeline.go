package flow

import (
	"context"
	"iter"
	"sync"
)

// Pipeline yields work(item) for each item, in order, with up to width of them
// under way at once. It stops at the first error, and leaves no goroutine behind.
func Pipeline[In, Out any](ctx context.Context, width int, items iter.Seq2[In, error], work func(context.Context, In) (Out, error)) iter.Seq2[Out, error] {
	type result struct {
		out Out
		err error
	}
	return func(yield func(Out, error) bool) {
		ctx, cancel := context.WithCancel(ctx)
		var running sync.WaitGroup
		defer running.Wait()
		defer cancel()

		var queue []chan result
		// yieldOldest waits for the first result in the queue, and reports whether to go on.
		yieldOldest := func() bool {
			r := <-queue[0]
			queue = queue[1:]
			return yield(r.out, r.err) && r.err == nil
		}
		for item, err := range items {
			pending := make(chan result, 1)
			queue = append(queue, pending)
			if err != nil {
				pending <- result{err: err}
				break
			}
			running.Go(func() {
				out, err := work(ctx, item)
				pending <- result{out, err}
			})
			if len(queue) == width && !yieldOldest() {
				return
			}
		}
		for len(queue) > 0 {
			if !yieldOldest() {
				return
			}
		}
	}
}
