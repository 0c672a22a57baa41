package rpc

import (
	"strconv"
	"sync"

	"github.com/ehrshare/ehrshare/internal/transport/flow"
	"github.com/ehrshare/ehrshare/schema"
)

// A probe asks a service what has become of a call, so that a request is sent
// again only if it, or its reply, is lost. It is an empty request with a challenge
// that is never valid. Messages keep their order, so a probe arrives after the request
// that it asks about, and its answer after any reply.
const probeChallenge = "probe"

var (
	// errAtWork's message counts the steps that the handler has made.
	errAtWork    = &schema.Error{Code: "at-work"}
	errNotAtWork = &schema.Error{Code: "not-at-work", Message: "send the request"}
)

// callKey identifies a call: by its subject, which names the caller, and the ID that all its messages share.
type callKey struct{ subject, id string }

// openCalls are the calls that have arrived at a service, and whose replies have not left.
type openCalls struct {
	mu    sync.Mutex
	calls map[callKey]*openCall
}

type openCall struct {
	attempts int            // that have arrived and are not yet answered
	handler  *flow.Patience // the running handler's, which counts its steps; nil if none runs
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
		o.calls[key].attempts--
		if o.calls[key].attempts == 0 {
			delete(o.calls, key)
		}
	}
}

// startHandler notes that a handler runs for a call that has arrived. It returns false if one already does.
func (o *openCalls) startHandler(key callKey, patience *flow.Patience) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.calls[key].handler != nil {
		return false
	}
	o.calls[key].handler = patience
	return true
}

func (o *openCalls) endHandler(key callKey) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.calls[key].handler = nil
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
