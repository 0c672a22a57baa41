package streams

import (
	"context"
	"errors"
	"strings"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/ehrshare/ehrshare/internal/transport/flow"
	"github.com/ehrshare/ehrshare/schema"
)

// This file tells a full cluster from one that is down. A node at its max_file_store
// neither follows a leader nor stands for election, so either shows as silence.

// ErrClusterFull is no proof that a write was not stored: a leader may have taken it just before it lost its followers.
var ErrClusterFull = schema.ErrLimit.Withf("the broker's cluster has stopped, since its nodes have reached their max_file_store; " +
	"raise that on each node and restart it, and give the cloud --max-store; a change that was under way may yet take effect")

// mostReplicas is the most that JetStream allows a stream.
const mostReplicas = 5

// Stalled reports whether the broker answers for the stream, and yet the stream has no leader with a majority.
func (r Reader) Stalled(ctx context.Context) bool {
	return r.CheckLeader(ctx) == errNoQuorum //nolint:errorlint // errors.Is would match every error with its code
}

// HasFullNode reports whether a node of the cluster has reached its max_file_store. No account can read
// that limit. But the cluster still places new streams, and says why it cannot, so this asks for a
// stream of one byte on as many nodes as it may. A cluster that grants it has it deleted again.
func HasFullNode(ctx context.Context, js jetstream.JetStream, probeName string) bool {
	_, err := js.CreateStream(ctx, jetstream.StreamConfig{
		Name: probeName, Description: "Asks whether the nodes have room", MaxBytes: 1, Replicas: mostReplicas,
	})
	if err == nil {
		_ = js.DeleteStream(ctx, probeName) // it is empty, and the next probe tries again
		return false
	}
	api, ok := errors.AsType[*jetstream.APIError](err)
	return ok && api.ErrorCode == flow.NoPeers && strings.Contains(api.Description, flow.NoPeerStorage)
}
