package party

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"sync/atomic"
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

// DefaultTimeout bounds each wait for a peer.
const DefaultTimeout = 30 * time.Second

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
	// Projector makes projections, and is nil if the suite cannot. It is Suite itself, unless
	// agents.Config.WrapScheme returned a wrapper with no Project: then it is the suite inside.
	Projector Projector
	Log       *slog.Logger
	Timeout   time.Duration
	Conn      *nats.Conn
	RPC       *rpc.Client
	// Public reaches the GM's account, which holds the event stream and the public bucket.
	Public jetstream.JetStream
	Events streams.Reader
	// Rewound, if set, is called when ReplayFrom finds that the broker has lost the message it read last.
	Rewound func(position uint64)

	config     agents.Config
	follower   *ledger.Follower
	rejections chan schema.EventRejected // nil for a party that may not publish events
	keys       keyCache
	unlock     func()
	refused    atomic.Pointer[fatalError] // set once the broker no longer admits this party

	mu         sync.Mutex // guards checkpoint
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
	folder, err := OpenFolder(cfg.Dir)
	if err != nil {
		return nil, err
	}
	if err := folder.Need(roles...); err != nil {
		return nil, err
	}
	n := &Node{
		Folder:     folder,
		Identity:   folder.Identity,
		Deployment: &folder.Deployment,
		Namespace:  folder.Deployment.Namespace(),
		Log:        cmp.Or(cfg.Logger, slog.New(slog.DiscardHandler)).With("party", folder.Identity.Name),
		Timeout:    cmp.Or(cfg.Timeout, DefaultTimeout),
		config:     cfg,
		keys:       keyCache{mu: flow.NewMutex()},
		unlock:     func() {},
	}
	if exclusive {
		n.unlock, err = LockFolder(cfg.Dir)
		if err != nil {
			return nil, err
		}
		if n.isService() {
			n.rejections = make(chan schema.EventRejected, maxRejections)
		}
	}
	if err := n.start(ctx); err != nil {
		n.Close()
		return nil, err
	}
	return n, nil
}

func (n *Node) start(ctx context.Context) error {
	if err := n.loadSuite(); err != nil {
		return err
	}
	if err := n.loadCheckpoint(); err != nil {
		return err
	}
	return n.connect(ctx)
}

func (n *Node) loadSuite() error {
	suite, err := suites.Load(n.Deployment.Suite, n.Deployment.Parameters)
	if err != nil {
		return fmt.Errorf("the parameters in %s: %w", ManifestFile, err)
	}
	n.Suite = suite
	n.Projector, _ = suite.(Projector)
	if n.config.WrapScheme != nil {
		n.Suite = n.config.WrapScheme(suite)
	}
	if wrapper, ok := n.Suite.(Projector); ok {
		n.Projector = wrapper
	}
	return nil
}

func (n *Node) connect(ctx context.Context) error {
	ctx, cancel := n.WithTimeout(ctx)
	defer cancel()
	options := append(n.stopWhenRefused(), n.config.NATSOptions...)
	conn, err := Dial(ctx, n.Folder, n.brokerURLs(), n.Log, options...)
	if err != nil {
		return err
	}
	n.Conn = conn
	n.Events = streams.Reader{Conn: conn, Stream: n.Namespace.EventStream(), Maker: schema.RoleGM, Timeout: n.Timeout, Replicas: n.Folder.Broker.Replicas}
	// The streams are in the GM's account. Everyone else reaches them under a prefix.
	if n.Identity.Role == schema.RoleGM {
		n.Public, err = jetstream.New(conn)
	} else {
		n.Events.API = n.Namespace.APIPrefix()
		n.Public, err = jetstream.NewWithAPIPrefix(conn, n.Namespace.APIPrefix())
	}
	if err != nil {
		return err
	}
	n.follower = ledger.NewFollower(n.Deployment, n.Events, n.queueRejection)
	if enforcesRights(n.Identity.Role) {
		n.follower.Quorum = &streams.Quorum{Stream: n.Events, Barrier: Barrier(n.Namespace), Log: n.Log}
	}
	n.RPC, err = rpc.NewClient(conn, n.Deployment, n.Identity.Transport(), n.Timeout)
	n.RPC.Explain = n.Explain
	n.RPC.DiagnoseWith(n.findFullCluster)
	return err
}

func (n *Node) brokerURLs() string { return cmp.Or(n.config.URL, n.Folder.Broker.URL) }

// isService reports whether this party is the GM, the CA or the cloud.
func (n *Node) isService() bool {
	_, service := n.Deployment.Service(n.Identity.Role)
	return service
}

// enforcesRights reports whether a role gives out keys or ciphertexts to those whom the ledger
// names. Such a party must never act on a ledger that is behind.
func enforcesRights(role schema.Role) bool { return role == schema.RoleCA || role == schema.RoleCloud }

// Close disconnects and frees the folder.
func (n *Node) Close() {
	if n.Conn != nil {
		n.flushRejections()
		n.Conn.Close()
	}
	n.unlock()
}

// WithTimeout limits one wait for the broker or a peer.
func (n *Node) WithTimeout(ctx context.Context) (context.Context, context.CancelFunc) {
	return flow.WithPatience(n.RPC.OnLink(ctx), n.Timeout)
}

// BrokerForbade reports whether the broker's last complaint was that this party may not use a subject.
func (n *Node) BrokerForbade(subject string) bool {
	err := n.Conn.LastError()
	return errors.Is(err, nats.ErrPermissionViolation) && strings.Contains(err.Error(), subject)
}

// Ready logs that the agent is at work, and calls agents.Config.Ready.
func (n *Node) Ready() {
	n.Log.Info("ready", "role", n.Identity.Role, "deployment", n.Deployment.Name)
	if n.config.Ready != nil {
		n.config.Ready()
	}
}
