package model

import "github.com/ehrshare/ehrshare/schema"

// reach says which stored rows an erasure or an upload takes away. Records and Check both go by it.
// ID is an identifier: a table's own for Records, and a Name in a History.
type reach[ID any] struct {
	holder    string        // empty if it takes nothing
	upload    int           // 0 for all of the holder's
	named     func(ID) bool // nil for every row
	withdraws bool          // the identifiers also stay out of later uploads
}

// erasureReach is that of an erasure of some identifiers, or of one upload, or with neither of all that a holder has.
func erasureReach[ID any](holder string, upload int, named func(ID) bool) reach[ID] {
	return reach[ID]{holder: holder, upload: upload, named: named, withdraws: named != nil}
}

// uploadReach is that of an upload, among the holder's other uploads. has reports whether it brings an identifier.
func uploadReach[ID any](holder string, how schema.Edit, has func(ID) bool) reach[ID] {
	switch how {
	case schema.EditReplace:
		return reach[ID]{holder: holder}
	case schema.EditUpdate:
		return reach[ID]{holder: holder, named: has}
	}
	return reach[ID]{}
}

// touches reports whether it can take any row of an upload.
func (r reach[ID]) touches(holder string, upload int) bool {
	return r.holder != "" && r.holder == holder && (r.upload == 0 || r.upload == upload)
}

// takes reports whether it takes the row with an identifier from an upload.
func (r reach[ID]) takes(holder string, upload int, id ID) bool {
	return r.touches(holder, upload) && (r.named == nil || r.named(id))
}

// keepsOut reports whether the rows that it takes stay out of an upload that comes later.
func (r reach[ID]) keepsOut(allowErased bool) bool { return r.withdraws && !allowErased }
