package cloud

import (
	"context"

	"github.com/ehrshare/ehrshare/internal/cloudstore"
	"github.com/ehrshare/ehrshare/internal/encoding/bitset"
	"github.com/ehrshare/ehrshare/schema"
)

// withdrawals hashes identifiers under the cloud's secret, so that the catalog can keep them for good.
func (c *cloud) withdrawals(holder string, ids []string) []cloudstore.Withdrawal {
	mac := c.node.Identity.KeyedHash("withdrawal from " + holder)
	hashes, buffer := make([]cloudstore.Withdrawal, len(ids)), make([]byte, 0, schema.MaxRecordID)
	for i, id := range ids {
		mac.Reset()
		mac.Write(append(buffer, id...))
		hashes[i] = cloudstore.Withdrawal(mac.Sum(buffer))
	}
	return hashes
}

func withdrawnAmong(cat *cloudstore.Catalog, hashes []cloudstore.Withdrawal) (places bitset.Set) {
	for i, hash := range hashes {
		if cat.Withdrawn(hash) {
			places.Add(i)
		}
	}
	return places
}

// screen lets a holder leave out withdrawn rows before it encrypts them, so that they never reach the disk.
func (c *cloud) screen(_ context.Context, caller schema.Party, req schema.ScreenRequest) (reply schema.ScreenReply, err error) {
	hashes := c.withdrawals(caller.Name, req.IDs)
	c.catalog.Peek(func(cat *cloudstore.Catalog) { reply.Withdrawn = withdrawnAmong(cat, hashes) })
	return reply, nil
}
