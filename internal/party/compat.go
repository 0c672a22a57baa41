package party

// This file holds all that the package does for the sake of other releases.

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/micro"

	"github.com/ehrshare/ehrshare/internal/compat"
	"github.com/ehrshare/ehrshare/internal/ledger"
	"github.com/ehrshare/ehrshare/internal/transport/rpc"
	"github.com/ehrshare/ehrshare/schema"
)

// CallNewer is rpc.Call for an operation that the first release lacks. An older
// service leaves such a request unanswered, just as a stopped one does. So when
// no answer comes, CallNewer finds out which it is, and adds that to the error.
func CallNewer[Request, Reply any](ctx context.Context, n *Node, op schema.Op[Request, Reply], req Request) (Reply, error) {
	reply, err := rpc.Call(ctx, n.RPC, op, req)
	// A service passes the error on at once, and the party that it works for looks into it.
	if !errors.Is(err, schema.ErrUnavailable) || n.isService() {
		return reply, err
	}
	if cause := n.whyUnanswered(ctx, op.Operation); cause != nil {
		err = fmt.Errorf("%w; %w", err, cause)
	}
	return reply, err
}

// whyUnanswered returns what there is to add to the time-out of a request, or nil.
// It calls a peer too old only on evidence that the peer is running.
func (n *Node) whyUnanswered(ctx context.Context, op schema.Operation) error {
	oldOp, found := compat.FirstOperation(op.Service, n.Identity.Role)
	if !found || n.ping(ctx, oldOp) != nil {
		return nil // the time-out already says to check that the service is running
	}
	err := n.ping(ctx, op)
	switch {
	case err == nil && compat.Restricts(op):
		return n.checkEveryService(ctx, op)
	case err == nil:
		return nil
	case errors.Is(err, nats.ErrNoResponders) && n.ping(ctx, oldOp) == nil: // it may have stopped since the first ping
		return compat.LacksOperation(op.Service, op)
	case n.BrokerForbade(n.requestSubject(op)):
		return compat.LacksOperation(compat.Broker, op)
	}
	return nil
}

// checkEveryService looks for the service that holds up a restricting operation.
func (n *Node) checkEveryService(ctx context.Context, op schema.Operation) error {
	if view, err := n.ReadLedger(ctx); err != nil || view.Upgraded() {
		return nil
	}
	needs := compat.OfOperation(op)
	if n.Identity.Role != schema.RoleOperator {
		// The broker lets a holder reach only the cloud.
		return fmt.Errorf("the %s is running, and may be waiting for the gm or the ca; have an operator check that both are running, and newer than release %d", op.Service, needs-1)
	}
	for _, service := range []schema.Role{schema.RoleGM, schema.RoleCloud, schema.RoleCA} {
		release, err := n.releaseOf(ctx, service)
		if err != nil {
			return fmt.Errorf("this needs the %s too, which does not answer; start it", service)
		}
		if release < needs {
			return compat.LacksOperation(service, op)
		}
	}
	return nil
}

// longestPing bounds each question that is asked only to explain a time-out.
const longestPing = 5 * time.Second

func (n *Node) askOnce(ctx context.Context, subject string, data []byte) (*nats.Msg, error) {
	ctx, cancel := context.WithTimeout(ctx, min(n.Timeout, longestPing))
	defer cancel()
	return n.Conn.RequestWithContext(ctx, subject, data)
}

func (n *Node) requestSubject(op schema.Operation) string {
	return n.Namespace.Request(op, schema.Token(n.Identity.Name))
}

// ping returns nil if a service listens for an operation. The request has no
// challenge, so every release refuses it as a matter of routine, and does nothing.
func (n *Node) ping(ctx context.Context, op schema.Operation) error {
	header := n.Header(n.requestSubject(op), schema.KindRequest)
	header.ID = rand.Text()
	data, err := schema.Sign(n.Identity.Signer(), header, schema.Empty{})
	if err != nil {
		return err
	}
	_, err = n.askOnce(ctx, header.Subject, data)
	return err
}

// releaseOf works out a running service's release from the operations that it lists.
func (n *Node) releaseOf(ctx context.Context, service schema.Role) (compat.Release, error) {
	subject, err := micro.ControlSubject(micro.InfoVerb, "ehrshare-"+string(service), "")
	if err != nil {
		return 0, err
	}
	reply, err := n.askOnce(ctx, subject, nil)
	if err != nil {
		return 0, err
	}
	var info micro.Info
	if err := json.Unmarshal(reply.Data, &info); err != nil {
		return 0, err
	}
	var operations []string
	for _, endpoint := range info.Endpoints {
		operations = append(operations, endpoint.Name)
	}
	return compat.OfService(service, operations), nil
}

// requiredEntry reports whether a ledger entry must stop a service that does not know
// its kind. Each kind since the first release restricts something, so none may be passed over.
func requiredEntry(kind schema.Kind) bool { return compat.OfEntry(kind) != compat.First }

// checkEntriesKnown refuses a ledger with a required entry that this release does not know.
func checkEntriesKnown(view ledger.View) error {
	if entry := view.Unknown(); entry != 0 {
		return fmt.Errorf("ledger entry %d is from a later release, and a service may not pass over it; upgrade this ehrshare", entry)
	}
	return nil
}

func newerFormat(path string, found, known int) error {
	return fmt.Errorf("%s has format %d, and this ehrshare reads format %d; upgrade it", path, found, known)
}

// upgradedFormat is the format of a checkpoint that is marked Upgraded. Only the number
// differs. Release 1 reads the checkpoint first, and refuses to start on this number.
const upgradedFormat = 2

// fileFormat is the format number under which the checkpoint is stored.
func (c checkpoint) fileFormat() byte {
	if c.Upgraded {
		return upgradedFormat
	}
	return format
}

// namesakeHint is for a checkpoint that an earlier release wrote, which does not say which deployment it is of.
func (c checkpoint) namesakeHint() string {
	if c.Deployment != "" {
		return ""
	}
	return "; but if the deployment was made anew under the same name, this folder is the old one's, and the party needs a new folder"
}

// Upgrade marks a service's folder, so that release 1 refuses to run from it.
func (n *Node) Upgrade() error { return n.advanceCheckpoint(ledger.View{}, true) }

// UpgradeNew is Node.Upgrade for a folder that has never been used.
func UpgradeNew(dir string) error { return checkpoint{Upgraded: true}.store(&Folder{Dir: dir}) }

// HandleUpgrade answers the GM's request that release 1 never run from this folder again.
func (n *Node) HandleUpgrade(context.Context, schema.Party, schema.Empty) (schema.Empty, error) {
	return schema.Empty{}, n.Upgrade()
}

// fencedLockFile is the lock of a fenced folder. It lies inside the folder that took the old lock's place.
const fencedLockFile = "needs-an-ehrshare-later-than-release-1"

// Fence keeps release 1's broker from starting in a folder. The lock is the only file that it
// opens itself, so Fence puts a folder in the lock's place. The caller must not hold the lock.
func Fence(dir string) error {
	path := filepath.Join(dir, lockFile)
	if err := os.Remove(path); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return os.Mkdir(path, 0o700)
}

// Fenced reports whether Fence has marked a folder.
func Fenced(dir string) bool {
	info, err := os.Stat(filepath.Join(dir, lockFile))
	return err == nil && info.IsDir()
}

// lockPath is the file to lock, whether or not the folder is fenced.
func lockPath(dir string) string {
	if Fenced(dir) {
		return filepath.Join(dir, lockFile, fencedLockFile)
	}
	return filepath.Join(dir, lockFile)
}
