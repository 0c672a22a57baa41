package gm

import (
	"context"
	"errors"
	"math"
	"time"

	"github.com/ehrshare/ehrshare/internal/ledger"
	"github.com/ehrshare/ehrshare/schema"
)

// request is a change to the ledger that a party has asked for.
type request struct {
	caller    schema.Party // with the keys that signed the request
	operation string       // the ID that every copy of the request carries
	decide    decision
	// prepare, if set, runs once the request is accepted, and before anything is written.
	prepare func(context.Context) error
	// olderShutOut says that shutOutOlderServices has succeeded for this request.
	olderShutOut bool
}

// newRequest pairs a decision with the part of a request that it decides on.
func newRequest[T any](caller schema.Party, change schema.Change, decide func(facts, T) (schema.Event, error), asked T) request {
	return request{
		caller:    caller,
		operation: change.Operation,
		decide:    func(f facts) (schema.Event, error) { return decide(f, asked) },
	}
}

// submit is the one path from a request to its ledger entry. It makes the change
// once, however often it is asked for. The steps are:
//
//  1. Wait for the changes before this one, and finish the last of them.
//  2. If the operation ID has been seen, give the same answer again.
//  3. Check that the caller's keys still count.
//  4. Decide on the entry, and on those that must come before it.
//  5. Store and publish each entry, and start any version that it calls for.
func (m *manager) submit(ctx context.Context, r request) (schema.ChangeReply, error) {
	if r.operation == "" || len(r.operation) > schema.MaxName {
		return schema.ChangeReply{}, schema.ErrInvalid.Withf("a change needs a random operation ID of at most %d bytes", schema.MaxName)
	}
	var reply schema.ChangeReply
	err := m.exclusively(ctx, func(view ledger.View) (err error) {
		reply.Entry, err = m.applyOnce(ctx, view, r)
		return err
	})
	if reply.Entry != 0 && err != nil && isFinal(err) && ctx.Err() == nil {
		// Whatever has gone wrong since, this must not pass for a refusal.
		return reply, schema.ErrFailed.Withf("%v; the change is stored, and takes effect once that is mended", err)
	}
	if !errors.Is(err, errOlderServices) {
		return reply, err
	}
	// This waits for other services. It runs outside the lock, so that it holds up no revocation.
	if err := m.shutOutOlderServices(ctx, m.node.KnownLedger()); err != nil {
		return reply, err
	}
	r.olderShutOut = true
	return m.submit(ctx, r)
}

// exclusively runs do under the lock, with a view that has every change that was stored before.
func (m *manager) exclusively(ctx context.Context, do func(ledger.View) error) error {
	if err := m.mu.Lock(ctx); err != nil {
		return err
	}
	defer m.mu.Unlock()
	view, err := m.publishJournal(ctx)
	if err != nil {
		return err
	}
	return do(view)
}

// applyOnce answers a request whose turn has come. It returns the number of the request's entry, or 0 if it has none.
func (m *manager) applyOnce(ctx context.Context, view ledger.View, r request) (uint64, error) {
	earlier := view.Operation(r.operation)
	view, err := m.startOwedVersion(ctx, view)
	if err != nil || earlier != 0 {
		return earlier, err
	}
	if outcome, ok := m.outcomes[r.operation]; ok {
		return 0, outcome.err
	}
	// The server checked the caller when the request arrived. A change that went first may have removed or rekeyed it.
	if err := view.Admit(r.caller); err != nil {
		return 0, err
	}

	number, err := m.apply(ctx, view, r)
	if number == 0 && isFinal(err) && ctx.Err() == nil {
		m.outcomes.note(r.operation, err, time.Now())
	}
	return number, err
}

// isFinal reports whether a request that ended with err, which may be nil, is not to be tried again.
func isFinal(err error) bool {
	return !errors.Is(err, schema.ErrUnavailable) && !errors.Is(err, errOlderServices)
}

// apply decides a new request, and writes its entries.
func (m *manager) apply(ctx context.Context, view ledger.View, r request) (uint64, error) {
	cause := schema.Cause{By: r.caller.Name, Operation: r.operation}
	entries, err := entriesFor(m.facts(view, cause), r.decide)
	if err != nil {
		return 0, err
	}
	if !r.olderShutOut && olderServicesWouldIgnore(view, entries) {
		return 0, errOlderServices
	}
	if r.prepare != nil {
		if err := r.prepare(ctx); err != nil {
			return 0, err
		}
	}
	return m.appendAll(ctx, view, r.caller.Name, entries)
}

// appendAll writes entries in order, each followed by the version that it calls for.
// It returns the last entry's number if that entry is stored, even beside an error.
func (m *manager) appendAll(ctx context.Context, view ledger.View, by string, entries []schema.Event) (last uint64, err error) {
	for i, entry := range entries {
		var number uint64
		view, number, err = m.appendEntry(ctx, view, by, entry)
		if i == len(entries)-1 {
			last = number
		}
		if err != nil {
			return last, err
		}
		view, err = m.startOwedVersion(ctx, view)
		if err != nil {
			return last, err
		}
	}
	return last, nil
}

// startOwedVersion starts the version that an entry such as a removal has called for, unless that
// is done. It runs before every other change, so a crash between the two entries only delays it.
func (m *manager) startOwedVersion(ctx context.Context, view ledger.View) (ledger.View, error) {
	entry, owed := view.OwesVersion()
	if !owed {
		return view, nil
	}
	bump := owedVersion(view, entry.Event)
	view, _, err := m.appendEntry(ctx, view, bump.By, bump)
	return view, err
}

// appendEntry is the only way into the ledger. It makes the entry's keys, stores it as
// the one after the view's head, publishes it, and returns the ledger with it.
// number is 0 unless the entry is stored. A stored entry takes effect whatever error follows,
// unless another copy of the GM writes its own first.
func (m *manager) appendEntry(ctx context.Context, view ledger.View, by string, entry schema.Event) (after ledger.View, number uint64, err error) {
	c, err := m.withKeys(ctx, view, entry)
	if err != nil {
		return view, 0, err
	}
	if err := m.storeJournal(view.Head, c); err != nil {
		return view, 0, err
	}
	written := m.journal.Link
	after, err = m.publishJournal(ctx)
	if errors.Is(err, errWithdrawn) {
		return view, 0, err
	}
	if err == nil && !after.Contains(written) {
		return after, 0, errOvertaken
	}
	m.node.Log.Info("wrote a ledger entry", "entry", written.Number, "kind", entry.Kind(), "by", by)
	return after, written.Number, err
}

// facts gathers what a decision goes by.
func (m *manager) facts(view ledger.View, cause schema.Cause) facts {
	return facts{
		view:     view,
		cause:    cause,
		suite:    m.node.Suite.Name(),
		limits:   m.node.Suite.Limits(),
		projects: m.node.Projector != nil,
		fits:     m.fitsAsEntry(view),
	}
}

// fitsAsEntry tests the size of a ledger entry. It allows for the longest number that an entry can have.
func (m *manager) fitsAsEntry(view ledger.View) sizeTest {
	after := &ledger.Link{Number: math.MaxUint64 - 1, Hash: view.Head.Hash}
	return func(entry schema.Event) bool {
		_, err := m.node.SignEvent(entry, "", after)
		return err == nil
	}
}

// fitsAsEvent tests the size of an event that is not a ledger entry.
func (m *manager) fitsAsEvent(event schema.Event) bool {
	_, err := m.node.SignEvent(event, "", nil)
	return err == nil
}
