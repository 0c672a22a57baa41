package party_test

import (
	"context"
	"errors"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/agents"
	"github.com/ehrshare/ehrshare/ehrtest"
	"github.com/ehrshare/ehrshare/internal/compat"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/transport/rpc"
	"github.com/ehrshare/ehrshare/schema"
)

// start returns a deployment, and a way to connect as one of its parties.
func start(t *testing.T) (*ehrtest.Deployment, func(agents.Config) *party.Node) {
	t.Parallel()
	d := ehrtest.Start(t, ehrtest.Config{Functions: map[string]ehrtest.Weights{"risk": {"age": "1", "bmi": "2", "ldl": "3"}}})
	return d, func(cfg agents.Config) *party.Node {
		n, err := party.Open(t.Context(), cfg)
		require.NoError(t, err)
		t.Cleanup(n.Close)
		return n
	}
}

// founder returns the settings of the GM, the CA or the cloud.
func founder(d *ehrtest.Deployment, name string) agents.Config {
	return agents.Config{Dir: filepath.Join(d.Dir(), name), URL: d.URL()}
}

// impatient makes a party's requests time out at once. Its other waits keep their length.
func impatient(t *testing.T, n *party.Node) *party.Node {
	var err error
	n.RPC, err = rpc.NewClient(n.Conn, n.Deployment, n.Identity.Transport(), 50*time.Millisecond)
	require.NoError(t, err)
	return n
}

func refuse[Request, Reply any](server *rpc.Server, op schema.Op[Request, Reply]) {
	rpc.Handle(server, op, func(context.Context, schema.Party, Request) (none Reply, err error) {
		return none, schema.ErrFailed
	})
}

// serveOldCloud listens for the operations of release 1's cloud, and for no others.
func serveOldCloud(t *testing.T, n *party.Node) {
	server := n.NewServer()
	refuse(server, schema.OpPutChunk)
	refuse(server, schema.OpFindPart)
	refuse(server, schema.OpCommitBatch)
	refuse(server, schema.OpCommitKey)
	refuse(server, schema.OpList)
	refuse(server, schema.OpRead)
	refuse(server, schema.OpStatus)
	ready := make(chan struct{})
	stopped := make(chan error, 1)
	go func() { stopped <- server.Serve(t.Context(), func() { close(ready) }) }()
	select {
	case <-ready:
		t.Cleanup(func() { require.NoError(t, <-stopped) })
	case err := <-stopped:
		t.Fatal(err)
	}
}

func TestOnlyAServiceThatIsRunningIsCalledTooOld(t *testing.T) {
	d, connect := start(t)
	holder := impatient(t, connect(d.Enroll("clinic", schema.RoleHolder)))
	operator := impatient(t, connect(d.Enroll("second", schema.RoleOperator)))
	// One request goes to the cloud. The other goes to the GM, which has to ask the cloud.
	ask := func() (direct, indirect error) {
		_, direct = party.CallNewer(t.Context(), holder, schema.OpUploads, schema.UploadsRequest{})
		_, indirect = party.CallNewer(t.Context(), operator, schema.OpStrict, party.NewChange())
		return direct, indirect
	}

	d.Stop("cloud")
	direct, indirect := ask()
	require.ErrorContains(t, direct, "check that it is running")
	require.ErrorContains(t, indirect, "the cloud too, which does not answer; start it")
	for _, err := range []error{direct, indirect} {
		require.ErrorIs(t, err, schema.ErrUnavailable)
		require.NotContains(t, err.Error(), "release")
	}

	serveOldCloud(t, connect(founder(d, "cloud")))
	direct, indirect = ask()
	for _, err := range []error{direct, indirect} {
		require.ErrorIs(t, err, schema.ErrUnavailable)
		tooOld, ok := errors.AsType[*compat.TooOldError](err)
		require.True(t, ok, err)
		require.Equal(t, schema.RoleCloud, tooOld.Peer)
	}
	require.Empty(t, d.Events(schema.KindRequestDenied), "finding out troubles no auditor")
}
