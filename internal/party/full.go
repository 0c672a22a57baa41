package party

import (
	"context"
	"errors"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/ehrshare/ehrshare/internal/transport/rpc"
	"github.com/ehrshare/ehrshare/internal/transport/streams"
	"github.com/ehrshare/ehrshare/schema"
)

// findFullCluster returns streams.ErrClusterFull if that is why the broker is silent, and otherwise nil.
func (n *Node) findFullCluster(ctx context.Context) error {
	if n.Events.Stalled(ctx) && n.hearsOfFullNode(ctx) {
		return streams.ErrClusterFull
	}
	return nil
}

// hearsOfFullNode asks the broker, which only the GM and the cloud may. Others ask the cloud. It
// reads the ledger before it looks at any request, so its refusal of one that changes nothing will do.
func (n *Node) hearsOfFullNode(ctx context.Context) bool {
	var err error
	switch n.Identity.Role {
	case schema.RoleGM, schema.RoleCloud:
		js, err := jetstream.New(n.Conn)
		return err == nil && streams.HasFullNode(ctx, js, n.Namespace.Resource("probe"))
	case schema.RoleOperator, schema.RoleObserver:
		_, err = rpc.Call(ctx, n.RPC, schema.OpStatus, schema.Empty{})
	case schema.RoleHolder:
		_, err = rpc.Call(ctx, n.RPC, schema.OpFindPart, schema.Part{})
	case schema.RoleInstitution:
		_, err = rpc.Call(ctx, n.RPC, schema.OpList, schema.FunctionRequest{})
	}
	return errors.Is(err, schema.ErrLimit)
}
