package party

import (
	"context"
	"sync"
	"time"

	"github.com/ehrshare/ehrshare/internal/transport/rpc"
	"github.com/ehrshare/ehrshare/schema"
)

const (
	draftFile = "draft"
	// noteEvery bounds what a crash makes the CA send twice.
	noteEvery = time.Second
)

// draftNote says how far a draft has come. It is only a short cut: without it, the object is sent from its start.
type draftNote struct {
	Draft    schema.Draft `json:"draft"`
	Blob     schema.Blob  `json:"blob"`
	Chunks   int          `json:"chunks"`   // the cloud has acknowledged all before this one
	Finished int          `json:"finished"` // how often it has been handed over as whole
}

// resume is where the next sending of an object starts. One that comes after the
// draft was whole means that the commit failed, and each such tries a stronger remedy.
func (d draftNote) resume(version uint64, blob schema.Blob) draftNote {
	switch {
	case d.Draft.Version != version, d.Blob != blob, d.Finished > 2: // a stored chunk may be damaged, and cannot be replaced
		return draftNote{Draft: schema.Draft{Version: version, Attempt: NewAttempt()}, Blob: blob}
	case d.Finished == 2 && d.Chunks == blob.Chunks(): // the broker may have lost some
		d.Chunks = 0
	}
	return d
}

// sending follows one draft on its way.
type sending struct {
	node  *Node
	kept  bool // whether the note goes to the folder; a holder's batch is encrypted anew each time
	draft schema.Draft
	first int // the first chunk to send

	mu     sync.Mutex
	note   draftNote
	ahead  map[int]bool // acknowledged out of turn
	stored time.Time
}

func (n *Node) beginSending(version uint64, blob schema.Blob) *sending {
	s := &sending{node: n, kept: n.Identity.Role == schema.RoleCA, ahead: map[int]bool{}}
	if s.kept {
		if note, _, err := LoadState[draftNote](n.Folder, draftFile); err == nil {
			s.note = note
		}
	}
	s.note = s.note.resume(version, blob)
	s.draft, s.first = s.note.Draft, s.note.Chunks
	s.store()
	return s
}

func (s *sending) send(ctx context.Context, index int, chunk []byte) error {
	if index < s.first {
		return nil
	}
	_, err := rpc.CallChunk(ctx, s.node.RPC, schema.OpPutChunk, schema.PutChunkRequest{Draft: s.draft, Index: index, Data: chunk}, int64(len(chunk)))
	if err == nil {
		s.acknowledged(index)
	}
	return err
}

func (s *sending) acknowledged(chunk int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for s.ahead[chunk] = true; s.ahead[s.note.Chunks]; s.note.Chunks++ {
		delete(s.ahead, s.note.Chunks)
	}
	if time.Since(s.stored) > noteEvery {
		s.store()
	}
}

func (s *sending) end(outcome error) error {
	if outcome == nil {
		s.note.Finished++
	}
	s.store()
	return outcome
}

// store never fails the sending, since a full disk must not hold up a revocation.
func (s *sending) store() {
	if !s.kept {
		return
	}
	s.stored = time.Now()
	if err := StoreState(s.node.Folder, draftFile, s.note); err != nil {
		s.node.Log.Warn("cannot note how far a draft has come", "error", err)
	}
}
