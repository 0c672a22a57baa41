package gm

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"math"
	"runtime"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/ehrshare/ehrshare/internal/ledger"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/suites"
	"github.com/ehrshare/ehrshare/internal/transport/rpc"
	"github.com/ehrshare/ehrshare/internal/transport/streams"
	"github.com/ehrshare/ehrshare/schema"
)

// outcomes remembers the requests that left no entry in the ledger. Without it,
// a late copy of a grant that changed nothing could undo a revocation made in
// between. A copy is refused once its challenge lapses, or the GM restarts.
type outcomes map[string]outcome

type outcome struct {
	err error
	at  time.Time
}

func (o *outcomes) note(operation string, err error, now time.Time) {
	if *o == nil {
		*o = outcomes{}
	}
	maps.DeleteFunc(*o, func(_ string, old outcome) bool { return now.Sub(old.at) > 2*rpc.ChallengeLife })
	(*o)[operation] = outcome{err, now}
}

// change makes an operator's change once, however often it is asked for.
// prepare returns nil if the ledger already says as much. It may write entries that lead up to its own.
func (m *manager) change(ctx context.Context, by schema.Party, req schema.Change, prepare func(ledger.View, schema.Cause) (*draft, error)) (reply schema.ChangeReply, err error) {
	if req.Operation == "" || len(req.Operation) > schema.MaxName {
		return reply, schema.ErrInvalid.Withf("a change needs a random operation ID of at most %d bytes", schema.MaxName)
	}
	err = m.exclusively(ctx, func(view ledger.View) error {
		view, err := m.startOwedVersion(ctx, view)
		if err != nil {
			return err
		}
		if reply.Entry = view.Operation(req.Operation); reply.Entry != 0 {
			return nil
		}
		if past, ok := m.outcomes[req.Operation]; ok {
			return past.err
		}
		// The change that this one waited for may have shut its sender out.
		if err := view.Admit(by); err != nil {
			return err
		}
		d, err := prepare(view, schema.Cause{By: by.Name, Operation: req.Operation})
		if err == nil && d != nil {
			if reply.Entry, err = m.commit(ctx, m.journal.Link, d); reply.Entry != 0 {
				m.node.Log.Info("wrote a ledger entry", "entry", reply.Entry, "kind", d.entry.Kind(), "by", by.Name)
				if err == nil {
					_, err = m.startOwedVersion(ctx, m.node.KnownLedger())
				}
				if errors.Is(err, schema.ErrFailed) {
					err = fmt.Errorf("%w; the change is stored, and takes effect once that is mended", err)
				}
				return err
			}
		}
		if !errors.Is(err, schema.ErrUnavailable) && ctx.Err() == nil {
			m.outcomes.note(req.Operation, err, time.Now())
		}
		return err
	})
	return reply, err
}

// plain is the draft of a decision that needs no keys.
func plain(entry schema.Event, err error) (*draft, error) {
	if entry == nil || err != nil {
		return nil, err
	}
	return &draft{entry: entry}, nil
}

func (m *manager) enroll(ctx context.Context, by schema.Party, req schema.EnrollRequest) (schema.ChangeReply, error) {
	return m.change(ctx, by, req.Change, func(view ledger.View, cause schema.Cause) (*draft, error) {
		entry, err := decideEnroll(view, m.node.Suite.Limits(), cause, req.Party)
		if err == nil {
			// Also for a party that is known, so that enrolling it again mends a lost consumer.
			err = m.firstConsumer(ctx, req.Party)
		}
		if err != nil {
			return nil, err
		}
		return plain(entry, nil)
	})
}

func (m *manager) define(ctx context.Context, by schema.Party, req schema.DefineRequest) (schema.ChangeReply, error) {
	if req.Function.Precision != "" {
		return m.defineWithPrecision(ctx, by, req)
	}
	return m.change(ctx, by, req.Change, func(view ledger.View, cause schema.Cause) (*draft, error) {
		return plain(decideDefine(view, m.node.Suite.Limits(), cause, req.Function))
	})
}

func (m *manager) grant(ctx context.Context, by schema.Party, req schema.GrantRequest) (schema.ChangeReply, error) {
	return m.change(ctx, by, req.Change, func(view ledger.View, cause schema.Cause) (*draft, error) {
		entry, err := decideGrant(view, cause, req)
		if entry != nil {
			err = checkRevocable(view, m.node.Suite.Limits(), req.Right, m.fitsAfter(&view.Head))
		}
		return plain(entry, err)
	})
}

// fitsAfter judges ledger entries that follow a link or, with nil, other events.
func (m *manager) fitsAfter(head *ledger.Link) fits {
	if head != nil {
		head = &ledger.Link{Number: math.MaxUint64 - 1, Hash: head.Hash} // a later entry's number can be longer
	}
	return func(event schema.Event) bool {
		_, err := m.node.SignEvent(event, "", head)
		return err == nil
	}
}

// revoke returns once the bump is in the event stream. The cloud reads the
// ledger before each answer, so from then on it serves no older version.
func (m *manager) revoke(ctx context.Context, by schema.Party, req schema.RevokeRequest) (schema.ChangeReply, error) {
	return m.change(ctx, by, req.Change, func(view ledger.View, cause schema.Cause) (*draft, error) {
		r, err := decideRevoke(view, m.node.Suite.Limits(), cause, req)
		if err != nil {
			return nil, err
		}
		return m.bump(ctx, view, r)
	})
}

// rotate starts a version for its own sake: new keys, and a purge of what has been erased.
func (m *manager) rotate(ctx context.Context, by schema.Party, req schema.RotateRequest) (schema.ChangeReply, error) {
	return m.change(ctx, by, req.Change, func(view ledger.View, cause schema.Cause) (*draft, error) {
		if req.From != 0 && req.From != view.Version {
			return nil, nil
		}
		if err := cmp.Or(checkReason(req.Reason), checkVersionsLeft(view, m.node.Suite.Limits())); err != nil {
			return nil, err
		}
		return m.bump(ctx, view, newVersion(view, cause, []schema.Right{}, req.Reason))
	})
}

// startOwedVersion starts the version that the last entry has called for, unless that is done.
// It comes before any other change, so that a crash between the two entries only delays it.
func (m *manager) startOwedVersion(ctx context.Context, view ledger.View) (ledger.View, error) {
	entry, owed := view.OwesVersion()
	if !owed {
		return view, nil
	}
	d, err := m.bump(ctx, view, owedVersion(view, entry.Event))
	if err != nil {
		return view, err
	}
	return m.write(ctx, view, d)
}

// bump runs GroupUpdate, and FUpdate for each function in use.
func (m *manager) bump(ctx context.Context, view ledger.View, r *revocation) (*draft, error) {
	mpk, gpk, err := m.node.Keys(ctx, view, view.Version)
	if err != nil {
		return nil, err
	}
	secret, next, err := m.node.Suite.GroupUpdate(mpk, m.secret, gpk)
	if err != nil {
		return nil, err
	}
	// A group key can take a hundred megabytes, so no more than two are held beside the master key.
	hash := groupHash(next)
	m.node.ForgetGroupKeys(ctx)
	suites.MakeRoom(m.node.Suite.Limits().GroupKeyBytes)
	group, err := next.MarshalBinary()
	if err != nil {
		return nil, err
	}
	updates := make([][]byte, len(r.functions))
	var work errgroup.Group
	work.SetLimit(runtime.GOMAXPROCS(0))
	for i, f := range r.functions {
		work.Go(func() error {
			x, err := party.Weights(f)
			if err != nil {
				return err
			}
			upi, err := m.node.Suite.FUpdate(mpk, m.secret, secret, x, r.audiences[i])
			if err == nil {
				updates[i], err = upi.MarshalBinary()
			}
			return err
		})
	}
	if err := work.Wait(); err != nil {
		return nil, err
	}

	d := &draft{secret: secret, chunk: streams.ChunkSize(m.node.Conn)}
	bumped := r.event
	bumped.GroupKey, bumped.Group = d.attach(group), hash
	for i, f := range r.functions {
		broadcast := schema.Broadcast{Function: f.Name, Update: d.attach(updates[i])}
		bumped.Broadcasts = append(bumped.Broadcasts, broadcast)
		event := schema.UPIBroadcast{Broadcast: broadcast, Version: bumped.Version, Holders: append([]string{}, r.holders[i]...)}
		d.events = append(d.events, split(event, m.fitsAfter(nil))...)
	}
	d.entry, err = trim(bumped, m.fitsAfter(&view.Head))
	return d, err
}

// userKey runs UKeyGen for the institution that asks.
func (m *manager) userKey(ctx context.Context, caller schema.Party, _ schema.Empty) (sealed schema.Sealed, err error) {
	if err := m.mu.Lock(ctx); err != nil {
		return sealed, err
	}
	secret := m.secret
	m.mu.Unlock()
	// The keys and the alias come from one view, or a thief could get the user key that was meant to replace its own.
	view := m.node.KnownLedger()
	if err := view.Admit(caller); err != nil {
		return sealed, err
	}
	usk, err := m.node.Suite.UKeyGen(secret, view.Alias(caller.Name))
	if err != nil {
		return sealed, err
	}
	data, err := usk.MarshalBinary()
	if err == nil {
		sealed.Data, err = party.Seal(m.node.Namespace, caller, schema.OpUserKey.Operation, data)
	}
	return sealed, err
}
