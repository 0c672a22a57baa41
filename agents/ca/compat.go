package ca

import (
	"context"
	"errors"
	"strings"

	"github.com/ehrshare/ehrshare/internal/transport/rpc"
	"github.com/ehrshare/ehrshare/schema"
)

// cloudNeeds asks the cloud whether it lacks the update key that leads to a version.
//
// Release 1 has no operation for that question, in its cloud or in the broker's permissions.
// So the CA offers one byte of a draft, always the same one. The cloud refuses that as
// stale if it has the key, or has finished with it.
func (s *issuer) cloudNeeds(ctx context.Context, version uint64) (bool, error) {
	draft := schema.Draft{Version: version, Attempt: strings.Repeat("0", 32)}
	_, err := rpc.Call(ctx, s.node.RPC, schema.OpPutChunk, schema.PutChunkRequest{Draft: draft, Data: []byte{0}})
	if errors.Is(err, schema.ErrStale) {
		return false, nil
	}
	return err == nil, err
}
