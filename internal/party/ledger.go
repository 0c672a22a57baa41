package party

import (
	"context"
	"fmt"
	"slices"

	"github.com/ehrshare/ehrshare/internal/ledger"
	"github.com/ehrshare/ehrshare/internal/transport/flow"
	"github.com/ehrshare/ehrshare/schema"
)

// ReadLedger returns the ledger with every entry acknowledged so far, which may be none.
// It fails if the ledger has been wound back, or no longer admits this party.
func (n *Node) ReadLedger(ctx context.Context) (ledger.View, error) {
	ctx, cancel := n.WithTimeout(ctx)
	defer cancel()
	// The checkpoint is taken first, as another reader may move it past the view that this one gets.
	seen := n.lastCheckpoint()
	view, err := n.follower.Sync(ctx)
	if err != nil {
		return view, n.Explain(err)
	}
	if !view.Contains(seen.Head) {
		// A cluster with no leader may only be behind.
		if err := n.Events.CheckLeader(ctx); err != nil {
			return view, err
		}
		return view, fmt.Errorf("%w: %q has seen version %d, with entry %d, which the broker does not have; %s%s",
			ledger.ErrBroken, n.Identity.Name, seen.Version, seen.Head.Number, ledger.LossAdvice, seen.namesakeHint())
	}
	if err := n.checkMayRun(view); err != nil {
		return view, fatalError{err}
	}
	// A service's folder from an older backup is marked again here.
	return view, n.advanceCheckpoint(view, n.isService() && view.Upgraded())
}

// checkMayRun refuses a party whose keys have been ended, and a service or a worker that cannot follow the ledger.
func (n *Node) checkMayRun(view ledger.View) error {
	if _, enrolled := view.Owner(n.Identity.NKey); enrolled {
		if err := view.Admit(n.Identity.Party); err != nil {
			return err
		}
	}
	if n.isService() || n.Identity.Role == schema.RoleWorker {
		return checkEntriesKnown(view)
	}
	return nil
}

// Sync is ReadLedger for a deployment that has begun. It waits for the first entry.
func (n *Node) Sync(ctx context.Context) (ledger.View, error) {
	ctx, cancel := n.WithTimeout(ctx)
	defer cancel()
	var pause flow.Backoff
	for {
		view, err := n.ReadLedger(ctx)
		if err != nil || view.Version > 0 {
			return view, err
		}
		if !pause.Wait(ctx) {
			return view, flow.GiveUp(ctx, schema.ErrUnavailable.Withf("the ledger is empty; start the gm and the ca, which write its first entry together"))
		}
	}
}

// KnownLedger returns what has been read of the ledger so far, with no I/O.
func (n *Node) KnownLedger() ledger.View { return n.follower.Known() }

// lookUpCaller finds the keys of whoever sends a request. It reads the ledger each time, so
// a removal counts at once, and a handler's KnownLedger is no older than its request.
func (n *Node) lookUpCaller(ctx context.Context, name string) (schema.Party, error) {
	view, err := n.ReadLedger(ctx)
	if err != nil {
		return schema.Party{}, err
	}
	return view.Caller(name)
}

// Verify checks a stored message, and returns its sender's role. The message may be old,
// so keys that have since been ended count too. It reads the ledger only if no known key fits.
func (n *Node) Verify(ctx context.Context, env *schema.Envelope, subject string) (schema.Role, error) {
	sender := env.Header.Sender
	if role, err := verifyWithAny(n.KnownLedger().KeysOf(sender), env, subject); err == nil {
		return role, nil
	}
	view, err := n.ReadLedger(ctx)
	if err != nil {
		return "", err
	}
	return verifyWithAny(view.KeysOf(sender), env, subject)
}

// verifyWithAny tries all the keys that a sender has had, the newest first.
func verifyWithAny(history []schema.Party, env *schema.Envelope, subject string) (schema.Role, error) {
	var err error = schema.ErrUnauthenticated.Withf("%q is not enrolled", env.Header.Sender)
	for _, keys := range slices.Backward(history) {
		err = env.Verify(keys, subject)
		if err == nil {
			return keys.Role, nil
		}
	}
	return "", err
}
