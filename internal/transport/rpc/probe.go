package rpc

import (
	"strconv"
	"sync"

	"github.com/ehrshare/ehrshare/internal/transport/flow"
	"github.com/ehrshare/ehrshare/schema"
)

// A probe asks a service what has become of a call, so that a request is sent
// again only if it, or its reply, is lost. It is an empty request with a challenge
// that is never valid. It travels behind the request, and its answer behind the reply.
// A service of release 1 answers it with schema.ErrChallenge.
const probeChallenge = "probe"

var (
	// errAtWork's message counts the steps that the handler has made.
	errAtWork    = &schema.Error{Code: "at-work"}
	errNotAtWork = &schema.Error{Code: "not-at-work", Message: "send the request"}
)

// callKey is a request's subject, which names its caller, and the ID that all its attempts share.
type callKey struct{ subject, id string }

// openCalls are the calls that have arrived at a service, and whose replies have not left.
type openCalls struct {
	mu    sync.Mutex
	calls map[callKey]*openCall
}

type openCall struct {
	attempts int
	handler  *flow.Patience // nil unless one is running
}

// arrive counts an attempt until answered is called.
func (o *openCalls) arrive(key callKey) (answered func()) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.calls == nil {
		o.calls = map[callKey]*openCall{}
	}
	if o.calls[key] == nil {
		o.calls[key] = &openCall{}
	}
	o.calls[key].attempts++
	return func() {
		o.mu.Lock()
		defer o.mu.Unlock()
		if o.calls[key].attempts--; o.calls[key].attempts == 0 {
			delete(o.calls, key)
		}
	}
}

// swap changes the handler of a call that has arrived, if it is still from.
func (o *openCalls) swap(key callKey, from, to *flow.Patience) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.calls[key].handler != from {
		return false
	}
	o.calls[key].handler = to
	return true
}

// report is the answer to a probe.
func (o *openCalls) report(key callKey) *schema.Error {
	o.mu.Lock()
	defer o.mu.Unlock()
	open := o.calls[key]
	if open == nil {
		return errNotAtWork
	}
	var steps int64
	if open.handler != nil {
		steps = open.handler.Steps()
	}
	return &schema.Error{Code: errAtWork.Code, Message: strconv.FormatInt(steps, 10)}
}
