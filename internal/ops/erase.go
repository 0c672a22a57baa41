package ops

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/ehrshare/ehrshare/internal/encoding/bitset"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/schema"
)

const (
	// maxErasedIDs keeps a request within the values that one message may have.
	maxErasedIDs = 60_000
	// shownIDs is how many unknown identifiers an error names.
	shownIDs = 3
)

// Erase has the cloud erase records, as a holder or an operator. It fills in the request's Change.
func (a Actor) Erase(ctx context.Context, req schema.EraseRequest) (none schema.EraseReply, err error) {
	if len(req.IDs) > maxErasedIDs {
		return none, schema.ErrLimit.Withf("one erasure takes at most %d identifiers, and this has %d; split the list", maxErasedIDs, len(req.IDs))
	}
	req.Change = party.NewChange()
	reply, err := call(ctx, a, schema.OpErase, req)
	if errors.Is(err, schema.ErrUnavailable) {
		return none, fmt.Errorf("%w; the erasure may yet take effect, and is safe to repeat", err)
	}
	if err != nil {
		return none, explainOlderErasure(req, err)
	}
	if err := checkUnknownAllowed(req, reply); err != nil {
		return none, err
	}
	if unknown := listIDs(req.IDs, reply.Unknown); unknown != "" {
		return none, refuseUnknown(cmp.Or(req.Holder, a.Node.Identity.Name), req.Upload, unknown)
	}
	return reply, nil
}

func refuseUnknown(holder string, upload int, ids string) error {
	if upload != 0 {
		return schema.ErrNotFound.Withf("upload %d of %q has no record labelled %s, so nothing was erased; `ehrshare uploads` lists the others", upload, holder, ids)
	}
	return schema.ErrNotFound.Withf("%q has no record with the identifier %s, so nothing was erased; write each exactly as it was uploaded, or add --allow-unknown to keep it out of later uploads", holder, ids)
}

// listIDs quotes the first few of the identifiers at some indexes, and counts the rest.
func listIDs(ids []string, indexes bitset.Set) string {
	var quoted []string
	for i := range indexes.All() {
		if i < len(ids) {
			quoted = append(quoted, strconv.Quote(ids[i]))
		}
	}
	if more := len(quoted) - shownIDs; more > 0 {
		quoted = append(quoted[:shownIDs], fmt.Sprintf("or %d more", more))
	}
	return strings.Join(quoted, ", ")
}
