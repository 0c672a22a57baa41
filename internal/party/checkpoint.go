package party

import (
	"github.com/ehrshare/ehrshare/internal/ledger"
	"github.com/ehrshare/ehrshare/schema"
)

const checkpointFile = "ledger"

// checkpoint is how far this party has seen the ledger go. It is kept in the folder,
// so that a broker which has been wound back cannot undo a revocation unnoticed.
type checkpoint struct {
	Head    ledger.Link `json:"head"`
	Version uint64      `json:"version"`
	// Upgraded is the mark that Node.Upgrade sets. It is never cleared.
	Upgraded bool `json:"upgraded,omitempty"`
	// Deployment is the fingerprint of the deployment whose ledger this is. It may be empty.
	Deployment string `json:"deployment,omitempty"`
}

// after returns the checkpoint of a party that has read the ledger up to head. Most
// parties note only new versions, which spares them a write for each entry. Those that
// enforce rights note every entry, so that a restart does not make them forget a lost one.
func (c checkpoint) after(head ledger.Link, version uint64, role schema.Role) checkpoint {
	newVersion := version > c.Version
	newEntry := head.Number > c.Head.Number
	if newVersion || newEntry && enforcesRights(role) {
		c.Head = head
		c.Version = version
	}
	return c
}

func (c checkpoint) store(f *Folder) error { return storeState(f, checkpointFile, c.fileFormat(), c) }

func (n *Node) loadCheckpoint() (err error) {
	n.checkpoint, _, err = LoadState[checkpoint](n.Folder, checkpointFile)
	if err != nil {
		return err
	}
	if of := n.checkpoint.Deployment; of != "" && of != fingerprint(n.Deployment) {
		return ledger.Foreign("%s was used with another deployment than the one in its %s; put back the file that it had, or, for a new deployment named %q, %s",
			n.Folder.Dir, ManifestFile, n.Deployment.Name, ledger.NewFolderAdvice)
	}
	return nil
}

func (n *Node) lastCheckpoint() checkpoint {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.checkpoint
}

// advanceCheckpoint moves the checkpoint up to a view, and stores it if it has changed.
func (n *Node) advanceCheckpoint(view ledger.View, markUpgraded bool) error {
	n.mu.Lock()
	defer n.mu.Unlock()
	next := n.checkpoint.after(view.Head, view.Version, n.Identity.Role)
	if markUpgraded {
		next.Upgraded = true
	}
	if next == n.checkpoint {
		return nil
	}
	if next.Head.Number > 0 {
		next.Deployment = fingerprint(n.Deployment)
	}
	if err := next.store(n.Folder); err != nil {
		return err
	}
	n.checkpoint = next
	return nil
}
