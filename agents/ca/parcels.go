package ca

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/ehrshare/ehrshare/internal/ledger"
	"github.com/ehrshare/ehrshare/schema"
)

const (
	parcelLife      = time.Minute // since its last use
	parcelsPerParty = 4
)

// parcels holds replies that are too large for one message until their callers
// have fetched them. They stay in memory, so no function key rests on the broker.
type parcels struct {
	mu      sync.Mutex
	byParty map[string][]*parcel // oldest first
}

// parcel is a sealed function key, or the master public key.
type parcel struct {
	tenure   *ledger.Tenure // under which a function key was made; nil for the master public key
	blob     schema.Blob
	data     []byte
	lastUsed time.Time
}

// parcelChunk answers a request for a later chunk of a parcel. A revocation stops a key that is half fetched.
func (a *authority) parcelChunk(ctx context.Context, caller schema.Party, req schema.ParcelRequest) (schema.Chunk, error) {
	data, tenure, err := a.parcels.chunk(caller.Name, req, time.Now())
	if err != nil {
		return schema.Chunk{}, err
	}
	if tenure != nil {
		if err := a.recheckTenure(ctx, caller, *tenure); err != nil {
			return schema.Chunk{}, err
		}
	}
	return schema.Chunk{Data: data}, nil
}

// add returns the reply, which carries the first chunk. If there are more, it keeps the parcel for the party.
func (ps *parcels) add(party string, p *parcel) schema.Parcel {
	_, end := p.blob.Span(0)
	reply := schema.Parcel{Blob: p.blob, First: p.data[:end]}
	if p.blob.Chunks() <= 1 {
		return reply
	}
	ps.mu.Lock()
	defer ps.mu.Unlock()
	if ps.byParty == nil {
		ps.byParty = map[string][]*parcel{}
	}
	kept := ps.byParty[party]
	if len(kept) == parcelsPerParty {
		kept = slices.Delete(kept, 0, 1)
	}
	ps.byParty[party] = append(kept, p)
	return reply
}

// chunk returns a piece of one of the party's own parcels, and the parcel's tenure.
func (ps *parcels) chunk(party string, req schema.ParcelRequest, now time.Time) ([]byte, *ledger.Tenure, error) {
	ps.mu.Lock()
	defer ps.mu.Unlock()
	for _, p := range ps.byParty[party] {
		if p.blob.SHA256 == req.SHA256 && req.Index >= 0 && req.Index < p.blob.Chunks() {
			p.lastUsed = now
			from, to := p.blob.Span(req.Index)
			return p.data[from:to], p.tenure, nil
		}
	}
	return nil, nil, schema.ErrStale.Withf("the CA no longer holds this reply; ask for the key again")
}

// expire drops the parcels that nobody is fetching. Once the ledger has begun, the GM has the master public key, so that goes too.
func (ps *parcels) expire(now time.Time, ledgerBegun bool) {
	ps.mu.Lock()
	defer ps.mu.Unlock()
	finished := func(p *parcel) bool {
		isMasterKey := p.tenure == nil
		return now.Sub(p.lastUsed) > parcelLife || (isMasterKey && ledgerBegun)
	}
	for party, kept := range ps.byParty {
		ps.byParty[party] = slices.DeleteFunc(kept, finished)
		if len(ps.byParty[party]) == 0 {
			delete(ps.byParty, party)
		}
	}
}
