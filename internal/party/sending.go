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
	// noteEvery is how often the CA stores its draftNote. It bounds what a crash makes it send twice.
	noteEvery = time.Second
)

// draftNote says how far a draft has come, so that an interrupted one can go on.
// It is only a short cut: without it, the object is sent from its start.
type draftNote struct {
	Draft    schema.Draft `json:"draft"`
	Blob     schema.Blob  `json:"blob"`
	Chunks   int          `json:"chunks"`   // the cloud has acknowledged all before this one
	Finished int          `json:"finished"` // how often the draft has been sent to its end
}

// resume returns the note with which to send an object. To be asked again for a draft that
// was sent to its end means that its commit failed, and each time a stronger remedy is tried:
//
//  1. Nothing is sent, and only the commit is repeated.
//  2. Every chunk is sent again, as the broker may have lost some.
//  3. A new draft is begun, as a stored chunk may be damaged, and cannot be replaced.
func (d draftNote) resume(version uint64, blob schema.Blob) draftNote {
	sameObject := d.Draft.Version == version && d.Blob == blob
	if !sameObject || d.Finished > 2 {
		return draftNote{Draft: schema.Draft{Version: version, Attempt: NewAttempt()}, Blob: blob}
	}
	if d.Finished == 2 && d.Chunks == blob.Chunks() {
		d.Chunks = 0
	}
	return d
}

// draftSender sends the chunks of one draft, and notes how far it has come.
type draftSender struct {
	node       *Node
	keepsNote  bool // in the folder; only the CA does, as a holder encrypts a batch anew each time
	draft      schema.Draft
	firstChunk int // the cloud has those before it from an earlier sending

	mu         sync.Mutex
	note       draftNote
	outOfTurn  map[int]bool // acknowledged chunks beyond note.Chunks
	lastStored time.Time
}

func (n *Node) newDraftSender(version uint64, blob schema.Blob) *draftSender {
	s := &draftSender{node: n, keepsNote: n.Identity.Role == schema.RoleCA, outOfTurn: map[int]bool{}}
	s.note = s.loadNote().resume(version, blob)
	s.draft = s.note.Draft
	s.firstChunk = s.note.Chunks
	s.storeNote()
	return s
}

func (s *draftSender) send(ctx context.Context, index int, chunk []byte) error {
	if index < s.firstChunk {
		return nil
	}
	req := schema.PutChunkRequest{Draft: s.draft, Index: index, Data: chunk}
	if _, err := rpc.CallChunk(ctx, s.node.RPC, schema.OpPutChunk, req, int64(len(chunk))); err != nil {
		return err
	}
	s.acknowledged(index)
	return nil
}

func (s *draftSender) acknowledged(chunk int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.outOfTurn[chunk] = true
	for s.outOfTurn[s.note.Chunks] {
		delete(s.outOfTurn, s.note.Chunks)
		s.note.Chunks++
	}
	if time.Since(s.lastStored) > noteEvery {
		s.storeNote()
	}
}

// end notes how the sending ended. No chunk may be under way.
func (s *draftSender) end(err error) {
	if err == nil {
		s.note.Finished++
	}
	s.storeNote()
}

// loadNote returns an empty note if there is none to be read.
func (s *draftSender) loadNote() draftNote {
	if !s.keepsNote {
		return draftNote{}
	}
	note, _, err := LoadState[draftNote](s.node.Folder, draftFile)
	if err != nil {
		return draftNote{}
	}
	return note
}

// storeNote never fails the sending, since a full disk must not hold up a revocation.
func (s *draftSender) storeNote() {
	if !s.keepsNote {
		return
	}
	s.lastStored = time.Now()
	if err := StoreState(s.node.Folder, draftFile, s.note); err != nil {
		s.node.Log.Warn("cannot note how far a draft has come", "error", err)
	}
}
