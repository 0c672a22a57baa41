package ca

import (
	"slices"
	"sync"
	"time"

	"github.com/ehrshare/ehrshare/internal/ledger"
	"github.com/ehrshare/ehrshare/schema"
)

const (
	parcelLife      = time.Minute
	parcelsPerParty = 4
)

// parcels holds replies that are too large for one message until their callers
// have fetched them. They stay in memory, so no function key rests on the broker.
type parcels struct {
	mu      sync.Mutex
	byParty map[string][]*parcel
}

type parcel struct {
	tenure *ledger.Tenure // by which the party may have it; nil for what is public
	blob   schema.Blob
	data   []byte
	used   time.Time
}

func (p *parcels) wrap(party string, tenure *ledger.Tenure, blob schema.Blob, data []byte, now time.Time) schema.Parcel {
	if blob.Chunks() > 1 {
		p.mu.Lock()
		defer p.mu.Unlock()
		if p.byParty == nil {
			p.byParty = map[string][]*parcel{}
		}
		if len(p.byParty[party]) == parcelsPerParty {
			p.byParty[party] = slices.Delete(p.byParty[party], 0, 1)
		}
		p.byParty[party] = append(p.byParty[party], &parcel{tenure, blob, data, now})
	}
	_, end := blob.Span(0)
	return schema.Parcel{Blob: blob, First: data[:end]}
}

func (p *parcels) chunk(party string, req schema.ParcelRequest) ([]byte, *ledger.Tenure, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, held := range p.byParty[party] {
		if held.blob.SHA256 == req.SHA256 && req.Index >= 0 && req.Index < held.blob.Chunks() {
			held.used = time.Now()
			from, to := held.blob.Span(req.Index)
			return held.data[from:to], held.tenure, nil
		}
	}
	return nil, nil, schema.ErrStale.Withf("the CA no longer holds this reply; ask for the key again")
}

// expire also drops the master public key once the ledger has begun with it.
func (p *parcels) expire(now time.Time, begun bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for party, held := range p.byParty {
		if p.byParty[party] = slices.DeleteFunc(held, func(old *parcel) bool { return now.Sub(old.used) > parcelLife || begun && old.tenure == nil }); len(p.byParty[party]) == 0 {
			delete(p.byParty, party)
		}
	}
}
