package web

import (
	"cmp"
	"slices"
	"time"

	"github.com/ehrshare/ehrshare/events"
	"github.com/ehrshare/ehrshare/schema"
)

const revocationsPerPage = 3

// revocation is one version on its way. One that revokes nothing goes the same way, and may matter as much: it ends stolen keys.
type revocation struct {
	Version uint64                `json:"version"`
	Time    time.Time             `json:"time"`
	By      string                `json:"by"`
	Reason  string                `json:"reason"`
	Revoked excerpt[schema.Right] `json:"revoked"`

	// Functions each need a broadcast, and Broadcast of them have had it.
	Functions int  `json:"functions"`
	Broadcast int  `json:"broadcast"`
	UpdateKey bool `json:"update_key"`
	// Round is the re-encryption that carries this version, and may lead to a later one. It is nil until that begins.
	Round   *schema.ReencryptionProgress `json:"round"`
	Deleted time.Time                    `json:"deleted,omitzero"`

	unheard map[string]bool // a function's broadcast can take several events
}

type revocations struct {
	all      []*revocation // by version
	finished int           // so many of the first have completed
	round    schema.ReencryptionProgress
}

func (r *revocations) add(event events.Event) {
	switch e := event.Payload.(type) {
	case schema.VersionBumped:
		v := &revocation{
			Version: e.Version, Time: event.Time, By: e.By, Reason: clip(e.Reason), Revoked: firstFew(e.Revoked),
			Functions: len(e.Broadcasts), unheard: map[string]bool{},
		}
		for _, b := range e.Broadcasts {
			v.unheard[b.Function] = true
		}
		r.all = append(r.all, v)
	case schema.UPIBroadcast:
		if v := r.find(e.Version); v != nil {
			delete(v.unheard, e.Function)
			if v.Broadcast = v.Functions - len(v.unheard); v.Broadcast == v.Functions {
				v.unheard = nil // a map keeps its size when it is emptied
			}
		}
	case schema.UpdateKeyIssued:
		if v := r.find(e.Version); v != nil {
			v.UpdateKey = true
		}
	case schema.ReencryptionProgress:
		r.round = e
	case schema.ReencryptionCompleted:
		round := &schema.ReencryptionProgress{Version: e.Version, Done: e.Batches, Total: e.Batches}
		for ; r.finished < len(r.all) && r.all[r.finished].Version <= e.Version; r.finished++ {
			r.all[r.finished].Round, r.all[r.finished].Deleted = round, event.Time
		}
	}
}

func (r *revocations) find(version uint64) *revocation {
	if i, found := slices.BinarySearchFunc(r.all, version, func(v *revocation, version uint64) int { return cmp.Compare(v.Version, version) }); found {
		return r.all[i]
	}
	return nil
}

func (r *revocations) unfinished() []*revocation { return r.all[r.finished:] }

// oldest is when the oldest unfinished one began, or zero.
func (r *revocations) oldest() time.Time {
	if open := r.unfinished(); len(open) > 0 {
		return open[0].Time
	}
	return time.Time{}
}

// rows has the newest first.
func (r *revocations) rows(offset int) excerpt[revocation] {
	return cut(where(slices.Backward(r.all), func(*revocation) bool { return true }), offset, revocationsPerPage, r.describe)
}

func (r *revocations) describe(v *revocation) revocation {
	row := *v
	if row.Round == nil && row.Version <= r.round.Version {
		row.Round = new(r.round)
	}
	// A round does not wait for ever for a key's event, but it cannot begin without the key.
	row.UpdateKey = row.UpdateKey || row.Round != nil
	return row
}
