package party

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/ehrshare/ehrshare/agents"
	"github.com/ehrshare/ehrshare/internal/ledger"
	"github.com/ehrshare/ehrshare/internal/suites"
	"github.com/ehrshare/ehrshare/internal/transport/flow"
	"github.com/ehrshare/ehrshare/internal/transport/rpc"
	"github.com/ehrshare/ehrshare/internal/transport/streams"
	"github.com/ehrshare/ehrshare/schema"
	"github.com/ehrshare/ehrshare/scheme"
)

const (
	// DefaultTimeout bounds each wait for a peer.
	DefaultTimeout = 30 * time.Second
)

// Projector is a suite that can project.
type Projector interface {
	scheme.Scheme
	scheme.Projector
}

// Node is one party, connected.
type Node struct {
	Folder *Folder
	// Identity and Deployment are the folder's.
	Identity   *Identity
	Deployment *schema.Deployment

	Namespace schema.Namespace
	Suite     scheme.Scheme
	// Projector is Suite if that projects, and otherwise the suite inside a wrapper
	// that hides it. It is nil for a suite that cannot.
	Projector Projector
	Log       *slog.Logger
	Timeout   time.Duration
	Conn      *nats.Conn
	RPC       *rpc.Client
	// Public reaches the GM's account, which holds the event stream and the public bucket.
	Public jetstream.JetStream
	Events streams.Reader
	// Rewound, if set, hears when ReplayFrom goes on after a loss of the message at this position.
	Rewound func(position uint64)

	config     agents.Config
	follower   *ledger.Follower
	rejections chan schema.EventRejected // nil for a party that may not publish events
	keys       keyCache
	unlock     func()

	mu         sync.Mutex
	checkpoint checkpoint
}

// Open claims a party's folder and connects. The party must have one of the roles, if any are given.
func Open(ctx context.Context, cfg agents.Config, roles ...schema.Role) (*Node, error) {
	return open(ctx, cfg, true, roles)
}

// OpenShared is Open for a client that changes nothing in the folder but the
// checkpoint, and so can run beside others.
func OpenShared(ctx context.Context, cfg agents.Config, roles ...schema.Role) (*Node, error) {
	return open(ctx, cfg, false, roles)
}

func open(ctx context.Context, cfg agents.Config, exclusive bool, roles []schema.Role) (*Node, error) {
	h, err := OpenFolder(cfg.Dir)
	if err != nil {
		return nil, err
	}
	if err := h.Need(roles...); err != nil {
		return nil, err
	}
	n := &Node{
		Folder: h, Identity: h.Identity, Deployment: &h.Deployment, Namespace: h.Deployment.Namespace(), config: cfg, unlock: func() {},
		Timeout: cmp.Or(cfg.Timeout, DefaultTimeout),
		Log:     cmp.Or(cfg.Logger, slog.New(slog.DiscardHandler)).With("party", h.Identity.Name),
		keys:    keyCache{mu: flow.NewMutex()},
	}
	if exclusive {
		if n.unlock, err = LockFolder(cfg.Dir); err != nil {
			return nil, err
		}
		if _, service := h.Deployment.Service(h.Identity.Role); service {
			n.rejections = make(chan schema.EventRejected, maxRejections)
		}
	}
	if err := n.connect(ctx); err != nil {
		n.Close()
		return nil, err
	}
	return n, nil
}

func (n *Node) connect(ctx context.Context) (err error) {
	if n.Suite, err = suites.Load(n.Deployment.Suite, n.Deployment.Parameters); err != nil {
		return fmt.Errorf("the parameters in %s: %w", ManifestFile, err)
	}
	n.Projector, _ = n.Suite.(Projector)
	if n.config.WrapScheme != nil {
		n.Suite = n.config.WrapScheme(n.Suite)
	}
	if wrapped, ok := n.Suite.(Projector); ok {
		n.Projector = wrapped
	}
	if n.checkpoint, _, err = LoadState[checkpoint](n.Folder, checkpointFile); err != nil {
		return err
	}
	ctx, cancel := n.WithTimeout(ctx)
	defer cancel()
	if n.Conn, err = Dial(ctx, n.Folder, cmp.Or(n.config.URL, n.Folder.Broker.URL), n.Log, n.config.NATSOptions...); err != nil {
		return err
	}
	n.Events = streams.Reader{Conn: n.Conn, Stream: n.Namespace.EventStream(), Maker: schema.RoleGM, Timeout: n.Timeout, Replicas: n.Folder.Broker.Replicas}
	if n.Identity.Role == schema.RoleGM {
		n.Public, err = jetstream.New(n.Conn)
	} else {
		n.Events.API = n.Namespace.APIPrefix()
		n.Public, err = jetstream.NewWithAPIPrefix(n.Conn, n.Namespace.APIPrefix())
	}
	if err != nil {
		return err
	}
	n.follower = ledger.NewFollower(n.Deployment, n.Events, n.reject)
	if n.enforces() {
		n.follower.Quorum = &streams.Quorum{Stream: n.Events, Barrier: Barrier(n.Namespace), Log: n.Log}
	}
	n.RPC, err = rpc.NewClient(n.Conn, n.Deployment, n.Identity.Transport(), n.Timeout)
	return err
}

// isService reports whether this party is the GM, the CA or the cloud.
func (n *Node) isService() bool {
	_, service := n.Deployment.Service(n.Identity.Role)
	return service
}

// enforces reports whether this party gives out keys or ciphertexts on the ledger's word.
func (n *Node) enforces() bool {
	return n.Identity.Role == schema.RoleCA || n.Identity.Role == schema.RoleCloud
}

// Close disconnects and frees the folder.
func (n *Node) Close() {
	if n.Conn != nil {
		n.reportLast()
		n.Conn.Close()
	}
	n.unlock()
}

// WithTimeout limits one wait for the broker or a peer.
func (n *Node) WithTimeout(ctx context.Context) (context.Context, context.CancelFunc) {
	return flow.WithPatience(n.RPC.OnLink(ctx), n.Timeout)
}

// Ready tells the owner that the agent is at work.
func (n *Node) Ready() {
	n.Log.Info("ready", "role", n.Identity.Role, "deployment", n.Deployment.Name)
	if n.config.Ready != nil {
		n.config.Ready()
	}
}

// ReadLedger returns the ledger with every entry acknowledged so far, which may be none.
func (n *Node) ReadLedger(ctx context.Context) (ledger.View, error) {
	ctx, cancel := n.WithTimeout(ctx)
	defer cancel()
	n.mu.Lock()
	seen := n.checkpoint
	n.mu.Unlock()
	view, err := n.follower.Sync(ctx)
	if err != nil {
		return view, err
	}
	if !view.Contains(seen.Head) {
		if err := n.Events.CheckLeader(ctx); err != nil {
			return view, err
		}
		return view, fmt.Errorf("%w: %q has seen version %d, with entry %d, which the broker does not have; %s",
			ledger.ErrBroken, n.Identity.Name, seen.Version, seen.Head.Number, ledger.LossAdvice)
	}
	if _, known := view.Owner(n.Identity.NKey); known {
		if err := view.Admit(n.Identity.Party); err != nil {
			return view, hopeless{err}
		}
	}
	if n.isService() || n.Identity.Role == schema.RoleWorker {
		if err := checkEntriesKnown(view); err != nil {
			return view, hopeless{err}
		}
	}
	// A service's folder from an older backup is marked again here.
	return view, n.advance(view, n.isService() && view.Upgraded())
}

// Sync is ReadLedger for a deployment that has begun. It waits for the first entry.
func (n *Node) Sync(ctx context.Context) (ledger.View, error) {
	ctx, cancel := n.WithTimeout(ctx)
	defer cancel()
	var pause flow.Backoff
	for {
		view, err := n.ReadLedger(ctx)
		if err != nil || view.Version > 0 {
			return view, err
		}
		if !pause.Wait(ctx) {
			return view, flow.GiveUp(ctx, schema.ErrUnavailable.Withf("the ledger is empty; start the gm and the ca, which write its first entry together"))
		}
	}
}

// KnownLedger returns what has been read of the ledger so far, with no I/O.
func (n *Node) KnownLedger() ledger.View { return n.follower.Known() }

// caller finds the keys of whoever sends a request. It reads the ledger each time, so a
// removal counts at once, and KnownLedger is then no older than the request.
func (n *Node) caller(ctx context.Context, name string) (schema.Party, error) {
	view, err := n.ReadLedger(ctx)
	if err != nil {
		return schema.Party{}, err
	}
	return view.Caller(name)
}

// Verify checks a message that may be old, and so may be signed with keys that have
// since been ended. It reads the ledger only for keys that are new.
func (n *Node) Verify(ctx context.Context, env *schema.Envelope, subject string) (schema.Role, error) {
	check := func(view ledger.View) (role schema.Role, err error) {
		err = schema.ErrUnauthenticated.Withf("%q is not enrolled", env.Header.Sender)
		for _, keys := range slices.Backward(view.KeysOf(env.Header.Sender)) {
			if err = env.Verify(keys, subject); err == nil {
				return keys.Role, nil
			}
		}
		return "", err
	}
	if role, err := check(n.KnownLedger()); err == nil {
		return role, nil
	}
	view, err := n.ReadLedger(ctx)
	if err != nil {
		return "", err
	}
	return check(view)
}
