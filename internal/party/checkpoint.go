package party

import "github.com/ehrshare/ehrshare/internal/ledger"

const checkpointFile = "ledger"

// checkpoint is the newest version that this party has seen. With it, a broker
// that has been wound back cannot undo a revocation unnoticed. The CA and the
// cloud note every entry, so that a restart does not make them forget a loss.
type checkpoint struct {
	Head    ledger.Link `json:"head"`
	Version uint64      `json:"version"`
	// Upgraded keeps release 1 from starting in this folder. Every party reads this file first.
	Upgraded bool `json:"upgraded,omitempty"`
}

func (c checkpoint) store(h *Folder) error {
	if c.Upgraded {
		return storeState(h, checkpointFile, upgradedFormat, c)
	}
	return StoreState(h, checkpointFile, c)
}

// advance stores the checkpoint if the view is newer, or the folder is to be marked.
func (n *Node) advance(view ledger.View, upgrade bool) error {
	n.mu.Lock()
	defer n.mu.Unlock()
	next := n.checkpoint
	next.Upgraded = next.Upgraded || upgrade
	if view.Version > next.Version || n.enforces() && view.Head.Number > next.Head.Number {
		next.Head, next.Version = view.Head, view.Version
	}
	if next == n.checkpoint {
		return nil
	}
	if err := next.store(n.Folder); err != nil {
		return err
	}
	n.checkpoint = next
	return nil
}
