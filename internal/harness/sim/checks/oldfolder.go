package checks

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"

	"github.com/nats-io/nats.go"

	"github.com/ehrshare/ehrshare/internal/harness/localnet"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/transport/rpc"
	"github.com/ehrshare/ehrshare/schema"
)

// ErrAdmitted says that keys still work.
var ErrAdmitted = errors.New("its old keys still work")

// ErrDropped says that the broker has ended the connection of an OldFolder.
var ErrDropped = errors.New("the connection was dropped")

// OldFolder is a party's keys, with a connection that was opened before its removal or its rekey.
type OldFolder struct{ node *party.Node }

// KeepFolder connects as a party, past any proxy. Close it afterwards.
func KeepFolder(ctx context.Context, network *localnet.Network, name string) (OldFolder, error) {
	n, err := network.Connect(ctx, name)
	return OldFolder{n}, err
}

// Close disconnects. Dial still works.
func (o OldFolder) Close() { o.node.Close() }

// WhileConnected makes requests on the open connection. It returns ErrDropped if that ends before they do.
func (o OldFolder) WhileConnected(ctx context.Context, ask func(context.Context, *rpc.Client) error) error {
	conn := o.node.Conn
	asking, cancel := context.WithCancel(ctx)
	defer cancel()
	dropped := conn.StatusChanged(nats.RECONNECTING, nats.CLOSED)
	defer conn.RemoveStatusListener(dropped)
	if !conn.IsConnected() {
		return ErrDropped
	}
	go func() {
		select {
		case <-dropped:
			cancel()
		case <-asking.Done():
		}
	}()
	err := ask(asking, o.node.RPC)
	if err != nil && asking.Err() != nil {
		return cmp.Or(ctx.Err(), ErrDropped)
	}
	return err
}

// Ask uses the open connection. It returns nil once that is dropped or the request is refused.
func (o OldFolder) Ask(ctx context.Context) error {
	err := o.WhileConnected(ctx, func(ctx context.Context, client *rpc.Client) (err error) {
		switch o.node.Identity.Role {
		case schema.RoleHolder:
			_, err = rpc.Call(ctx, client, schema.OpUploads, schema.UploadsRequest{})
		case schema.RoleInstitution:
			_, err = rpc.Call(ctx, client, schema.OpUserKey, schema.Empty{})
		case schema.RoleOperator:
			_, err = rpc.Call(ctx, client, schema.OpStatus, schema.Empty{})
		default: // a worker asks no service, so only the broker can shut it out
			<-ctx.Done()
			err = ctx.Err()
		}
		return err
	})
	switch {
	case err == nil:
		return fmt.Errorf("%w: a request on a connection that was already open was answered", ErrAdmitted)
	case errors.Is(err, schema.ErrUnauthenticated), errors.Is(err, ErrDropped):
		return ctx.Err()
	}
	return err
}

// Dial tries a new connection, and returns nil if the broker refuses it.
func (o OldFolder) Dial(ctx context.Context) error {
	once, cancel := context.WithTimeout(ctx, 0) // party.Dial tries again until its time is up
	defer cancel()
	conn, err := party.Dial(once, o.node.Folder, o.node.Folder.Broker.URL, slog.New(slog.DiscardHandler))
	if err == nil {
		conn.Close()
		return fmt.Errorf("%w: the broker admits a new connection", ErrAdmitted)
	}
	if errors.Is(err, schema.ErrUnauthenticated) {
		return nil
	}
	return err
}
