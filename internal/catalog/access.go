package catalog

import (
	"github.com/ehrshare/ehrshare/internal/encoding/bitset"
	"github.com/ehrshare/ehrshare/internal/ledger"
	"github.com/ehrshare/ehrshare/schema"
)

// This file decides who gets what. Each May function returns the refusal of one
// kind of request by an institution, or nil.

// MayList lets the holder of a right count the records.
func MayList(view ledger.View, _ *Catalog, institution string, req schema.FunctionRequest) error {
	return checkRight(view, institution, req.Function)
}

// MaySelect lets the holder of a right begin a computation.
func MaySelect(view ledger.View, _ *Catalog, institution string, req schema.SelectRequest) error {
	if err := checkRight(view, institution, req.Function); err != nil {
		return err
	}
	if req.Holder == "" {
		return nil
	}
	return checkHolder(view, req.Holder)
}

// MayDescribe lets the holder of a right ask about a batch.
func MayDescribe(view ledger.View, c *Catalog, institution string, req schema.DescribeRequest) error {
	if err := checkRight(view, institution, req.Function); err != nil {
		return err
	}
	return c.checkRevision(req.Revision, req.Covers, 0)
}

// MayRead lets the holder of a right read a batch that counts, at the current version.
func MayRead(view ledger.View, c *Catalog, institution string, req schema.ReadRequest) error {
	if err := checkRight(view, institution, req.Function); err != nil {
		return err
	}
	if _, closed := view.ReadsClosed(); closed && !req.Project {
		return errWholeBatch
	}
	if req.Version != view.Version {
		return Stale(req.Version, view.Version)
	}
	if err := c.checkRevision(req.Revision, req.Covers, req.Batch); err != nil {
		return err
	}
	batch, err := c.State(req.Batch)
	if err != nil {
		return err
	}
	if !batch.Served() {
		return schema.ErrNotFound.Withf("batch %d is pending, or has been erased", req.Batch)
	}
	return nil
}

func checkRight(view ledger.View, institution, function string) error {
	_, err := view.Authorize(schema.Right{Institution: institution, Function: function})
	return err
}

var errOvertaken = schema.ErrOvertaken.Withf("records were erased or replaced while the computation ran")

// checkRevision makes a computation see all of a change or none of it. It goes on from the
// revision of its start, unless it covers a record that has been erased since. reading is
// the batch that it asks for, which it covers whatever it says, or 0.
func (c *Catalog) checkRevision(revision int, covers *schema.Coverage, reading int) error {
	if revision == c.Revision() {
		return nil
	}
	if covers == nil || revision < 0 || revision > c.Revision() {
		return errOvertaken
	}
	for _, later := range c.revisions[revision:] {
		for batch := range later.erased {
			if batch == reading || bitset.Set(covers.Batches).Has(batch) {
				return errOvertaken
			}
		}
	}
	return nil
}

// HolderFor returns the holder whose records a request is about. A holder reaches only
// its own. Any other caller names one, which may have been removed and still have records.
func HolderFor(view ledger.View, caller schema.Party, name string) (string, error) {
	if caller.Role != schema.RoleHolder {
		return name, checkHolder(view, name)
	}
	if name != "" && name != caller.Name {
		return "", schema.ErrDenied.Withf("the holder %q can reach only its own records; ask an operator", caller.Name)
	}
	return caller.Name, nil
}

func checkHolder(view ledger.View, name string) error {
	if view.RoleOf(name) != schema.RoleHolder {
		// The name is left out: a refusal is published, and this could be an identifier in the wrong place.
		return schema.ErrNotFound.Withf("no holder has that name; `ehrshare status` lists them")
	}
	return nil
}
