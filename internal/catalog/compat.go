package catalog

import "github.com/ehrshare/ehrshare/schema"

// errWholeBatch refuses an institution of release 1, which knows no projections.
var errWholeBatch = schema.ErrDenied.Withf("this deployment no longer serves whole batches; upgrade ehrshare, whose compute asks only for a function's projection")

// Restricts reports whether a cloud of release 1, which would pass over
// the entry or some of its fields, would then serve what it must not.
func (e Entry) Restricts() bool {
	if e.Revision != nil {
		return true
	}
	b := e.Batch
	return b != nil && (b.Part.Pending || b.leftOut().Len() > 0 || b.Rounded.Len() > 0)
}

// WithdrawsAhead reports whether a cloud of release 2 would misread the entry. It would
// not count the revision, and would not screen a holder that had stored nothing before.
func (e Entry) WithdrawsAhead() bool { return e.Revision != nil && e.Revision.Ahead }

// unscoped is the scope of release 2's cursors, which do not say what they are about.
var unscoped = scope{}

// Restricts reports whether a worker of release 1 would keep records that the job is to purge.
func (j Job) Restricts() bool { return j.Erased.Len() > 0 }
