package ledger

import "cmp"

// A reader passes over the kinds of entry that its release does not know. For a service that
// would be unsafe where the entry restricts something, so the GM marks such an entry as required.

// requiredEntries has the numbers of two required entries, each 0 if there is none.
type requiredEntries struct {
	first        uint64
	firstUnknown uint64 // of a kind that this release does not know
}

func (r *requiredEntries) record(entry Entry) {
	if !entry.Required {
		return
	}
	r.first = cmp.Or(r.first, entry.Number)
	if entry.Event == nil {
		r.firstUnknown = cmp.Or(r.firstUnknown, entry.Number)
	}
}

// Upgraded reports whether the ledger has a required entry, which a service of release 1 would wrongly pass over.
func (v View) Upgraded() bool {
	defer v.lock()()
	return v.includes(v.chain.required.first)
}

// Unknown returns the first entry that a service must know and this release does not, or 0.
func (v View) Unknown() uint64 {
	defer v.lock()()
	if number := v.chain.required.firstUnknown; v.includes(number) {
		return number
	}
	return 0
}
