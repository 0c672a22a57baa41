package broker

import (
	"context"
	"encoding/base64"
	"errors"
	"log/slog"
	"math"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nkeys"

	"github.com/ehrshare/ehrshare/internal/ledger"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/transport/flow"
	"github.com/ehrshare/ehrshare/internal/transport/streams"
	"github.com/ehrshare/ehrshare/schema"
)

const (
	// lookupWait bounds the read of the ledger for one connection. A party that is
	// turned away because of it tries again.
	lookupWait = time.Second
	// operatorGrace keeps a removed or rekeyed operator connected for a moment, so that one who
	// made that change itself gets the reply. The services refuse its requests meanwhile.
	operatorGrace = time.Second
)

var (
	errNotEnrolled  = errors.New("the key is not in the ledger")
	errLedgerUnread = errors.New("the key may be in a part of the ledger that cannot be read yet")
)

// gate admits to the embedded broker exactly the parties in the ledger. It reads
// the ledger for each connection, so an enrolment or a removal counts at once on
// every node, with no reload and no second list of users.
type gate struct {
	ctx        context.Context
	deployment *schema.Deployment
	self       *party.Identity // reads the ledger, and nothing else
	server     *server.Server

	connected chan struct{} // closed once the fields below are set
	conn      *nats.Conn
	events    streams.Reader
	follower  *ledger.Follower
}

func newGate(ctx context.Context, d *schema.Deployment) (*gate, error) {
	// A holder has the fewest rights. The GM refuses this name, so no party shares its inbox.
	self, err := party.NewIdentity(schema.BrokerName, schema.RoleHolder)
	return &gate{ctx: ctx, deployment: d, self: self, connected: make(chan struct{})}, err
}

// connect gives the gate its own connection, with which it reads the ledger.
func (g *gate) connect(log *slog.Logger) (err error) {
	ns := g.deployment.Namespace()
	g.conn, err = nats.Connect("", nats.InProcessServer(g.server), nats.Nkey(g.self.NKey, g.self.SignNonce),
		nats.CustomInboxPrefix(ns.Inbox(g.self.Name)), nats.Timeout(startWait))
	if err != nil {
		return err
	}
	g.events = streams.Reader{Conn: g.conn, API: ns.APIPrefix(), Stream: ns.EventStream(), Maker: schema.RoleGM, Timeout: lookupWait}
	g.follower = ledger.NewFollower(g.deployment, g.events, func(e schema.EventRejected) {
		log.Error("rejected a ledger message", "position", e.Position, "problem", e.Problem)
	})
	close(g.connected)
	return nil
}

// Check admits a client that proves that it has a party's nkey, and gives it that party's permissions. It implements server.Authentication.
func (g *gate) Check(c server.ClientAuthentication) bool {
	opts := c.GetOpts()
	if c.Kind() != server.CLIENT || !signedNonce(opts.Nkey, opts.Sig, c.GetNonce()) {
		return false
	}
	party, err := g.find(opts.Nkey)
	if errors.Is(err, errLedgerUnread) {
		// A party that is refused for long stops. One whose connection is only closed tries again.
		_ = g.server.DisconnectClientByID(c.GetID()) // it may have left
	}
	if err != nil {
		return false
	}
	ns := g.deployment.Namespace()
	account, err := g.server.LookupAccount(ns.Resource(string(accountOf(party.Role))))
	if err != nil {
		return false
	}
	publish, subscribe := permissions(ns, party)
	c.RegisterUser(&server.User{Username: schema.Token(party.Name), Account: account, Permissions: &server.Permissions{
		Publish:   &server.SubjectPermission{Allow: publish},
		Subscribe: &server.SubjectPermission{Allow: subscribe},
	}})
	return true
}

// signedNonce reports whether signature is the nkey's, of the nonce.
func signedNonce(nkey, signature string, nonce []byte) bool {
	raw, err := base64.RawURLEncoding.DecodeString(signature)
	if err != nil {
		// Clients differ in the alphabet that they use.
		raw, err = base64.StdEncoding.DecodeString(signature)
	}
	if err != nil || len(nonce) == 0 || !nkeys.IsValidPublicUserKey(nkey) {
		return false
	}
	key, err := nkeys.FromPublicKey(nkey)
	return err == nil && key.Verify(nonce, raw) == nil
}

// find returns the party whose current keys include nkey. The services and the
// gate itself are found without the ledger, which cannot exist or be read before they connect.
func (g *gate) find(nkey string) (schema.Party, error) {
	for _, p := range []schema.Party{g.deployment.CA, g.deployment.GM, g.deployment.Cloud, g.self.Party} {
		if p.NKey == nkey {
			return p, nil
		}
	}
	ctx, cancel := context.WithTimeout(g.ctx, lookupWait)
	defer cancel()
	select {
	case <-g.connected:
	case <-ctx.Done():
		return schema.Party{}, errLedgerUnread
	}
	_, err := g.follower.Sync(ctx)
	view := g.follower.Known() // whatever was read before an error still counts
	if p, ok := view.Owner(nkey); ok {
		return p, view.Admit(p)
	}
	if err != nil || view.Version == 0 || g.events.CheckLeader(ctx) != nil {
		return schema.Party{}, errLedgerUnread
	}
	return schema.Party{}, errNotEnrolled
}

// watch disconnects parties as they are removed or rekeyed, until the gate's context
// ends. It calls onRequired for each new head of a ledger that has a required entry.
func (g *gate) watch(log *slog.Logger, onRequired func()) {
	wake := flow.NewSignal()
	if stop, err := streams.Listen(g.conn, g.deployment.Namespace().Subject("live", schema.SourceLedger, ">"), wake); err == nil {
		defer stop() // if Listen fails, the wait below still ends every second
	}
	var handled ledger.Link
	for live := true; live; live = wake.Wait(g.ctx) {
		ctx, cancel := context.WithTimeout(g.ctx, lookupWait)
		_, _ = g.follower.Sync(ctx) // the next turn tries again
		cancel()
		view := g.follower.Known()
		// Removals and rekeys are required entries, so before the first of those there is nothing to do.
		if !view.Upgraded() || view.Head == handled {
			continue
		}
		onRequired()
		if err := g.disconnectEnded(view); err != nil {
			log.Error("cannot list the connections", "error", err)
			continue
		}
		handled = view.Head
	}
}

// disconnectEnded drops each connection whose keys are no longer current.
func (g *gate) disconnectEnded(view ledger.View) error {
	list, err := g.server.Connz(&server.ConnzOptions{Username: true, Limit: math.MaxInt32})
	if err != nil {
		return err
	}
	for _, c := range list.Conns {
		p, known := view.Owner(c.AuthorizedUser)
		if !known || view.Admit(p) == nil {
			continue
		}
		drop := func() { _ = g.server.DisconnectClientByID(c.Cid) } // it may have left
		if p.Role == schema.RoleOperator {
			time.AfterFunc(operatorGrace, drop)
		} else {
			drop()
		}
	}
	return nil
}
