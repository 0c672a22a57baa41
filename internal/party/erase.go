package party

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/ehrshare/ehrshare/internal/encoding/bitset"
	"github.com/ehrshare/ehrshare/schema"
)

const (
	// maxErasedIDs keeps a request within the values that one message may have.
	maxErasedIDs = 60_000
	shownIDs     = 3
)

// Erase has the cloud erase records, as a holder or an operator, and counts them. It fills in the request's Change.
func (n *Node) Erase(ctx context.Context, req schema.EraseRequest) (int64, error) {
	if len(req.IDs) > maxErasedIDs {
		return 0, schema.ErrLimit.Withf("one erasure takes at most %d identifiers, and this has %d; split the list", maxErasedIDs, len(req.IDs))
	}
	req.Change = NewChange()
	reply, err := CallNewer(ctx, n, schema.OpErase, req)
	if errors.Is(err, schema.ErrUnavailable) {
		return 0, fmt.Errorf("%w; the erasure may yet take effect, and is safe to repeat", err)
	}
	if err != nil {
		return 0, err
	}
	var unknown []string
	for i := range bitset.Set(reply.Unknown).All() {
		if i < len(req.IDs) {
			unknown = append(unknown, strconv.Quote(req.IDs[i]))
		}
	}
	if len(unknown) == 0 {
		return reply.Erased, nil
	}
	if len(unknown) > shownIDs {
		unknown = append(unknown[:shownIDs], fmt.Sprintf("or %d more", len(unknown)-shownIDs))
	}
	return 0, schema.ErrNotFound.Withf("%q has no record with the identifier %s, so nothing was erased; write each exactly as it was uploaded",
		cmp.Or(req.Holder, n.Identity.Name), strings.Join(unknown, ", "))
}
