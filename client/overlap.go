package client

import (
	"hash/maphash"
	"slices"

	"github.com/ehrshare/ehrshare/agents/mi"
)

// mostCompared bounds an overlap's memory at 64 MB.
const mostCompared = 8 << 20

var overlapSeed = maphash.MakeSeed()

// overlap finds the identifiers that several holders use, by their hashes.
type overlap struct {
	byHolder map[string][]uint64
	size     int
}

func (o *overlap) add(b mi.Batch) {
	if o.byHolder == nil {
		o.byHolder = map[string][]uint64{}
	}
	hashes := o.byHolder[b.Holder]
	for _, r := range b.Results[:min(len(b.Results), mostCompared-o.size)] {
		hashes = append(hashes, maphash.String(overlapSeed, r.ID))
		o.size++
	}
	o.byHolder[b.Holder] = hashes
}

// count returns how many identifiers more than one holder has.
func (o *overlap) count() (shared int) {
	if len(o.byHolder) < 2 {
		return 0
	}
	var all []uint64
	for _, hashes := range o.byHolder {
		slices.Sort(hashes)
		all = append(all, slices.Compact(hashes)...)
	}
	slices.Sort(all)
	for i := 1; i < len(all); i++ {
		// A hash is in the list once for each holder, and counts at its second.
		repeated := all[i] == all[i-1]
		counted := i > 1 && all[i] == all[i-2]
		if repeated && !counted {
			shared++
		}
	}
	return shared
}
