package broker

import (
	"context"
	"encoding/base64"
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
	// lastReply lets an operator who has ended its own keys hear that it worked. No service obeys it meanwhile.
	lastReply = time.Second
)

// gate admits to the embedded broker exactly the parties in the ledger. It reads
// the ledger for each connection, so an enrolment or a removal counts at once on
// every node, with no reload and no second list of users.
type gate struct {
	ctx        context.Context
	deployment *schema.Deployment
	self       *party.Identity // reads the ledger, and nothing else
	server     *server.Server

	opened   chan struct{} // closed once the fields below are set
	conn     *nats.Conn
	follower *ledger.Follower
}

func newGate(ctx context.Context, d *schema.Deployment) (*gate, error) {
	// A holder has the fewest rights. The GM refuses this name, so no party shares its inbox.
	self, err := party.NewIdentity(schema.BrokerName, schema.RoleHolder)
	return &gate{ctx: ctx, deployment: d, self: self, opened: make(chan struct{})}, err
}

func (g *gate) open(log *slog.Logger) (err error) {
	ns := g.deployment.Namespace()
	g.conn, err = nats.Connect("", nats.InProcessServer(g.server), nats.Nkey(g.self.NKey, g.self.SignNonce),
		nats.CustomInboxPrefix(ns.Inbox(g.self.Name)), nats.Timeout(startWait))
	if err != nil {
		return err
	}
	events := streams.Reader{Conn: g.conn, API: ns.APIPrefix(), Stream: ns.EventStream(), Maker: schema.RoleGM, Timeout: lookupWait}
	g.follower = ledger.NewFollower(g.deployment, events, func(e schema.EventRejected) {
		log.Error("rejected a ledger message", "position", e.Position, "problem", e.Problem)
	})
	close(g.opened)
	return nil
}

// Check implements server.Authentication.
func (g *gate) Check(c server.ClientAuthentication) bool {
	opts := c.GetOpts()
	if c.Kind() != server.CLIENT || !signedNonce(opts.Nkey, opts.Sig, c.GetNonce()) {
		return false
	}
	party, ok := g.find(opts.Nkey)
	if !ok {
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

func (g *gate) find(nkey string) (schema.Party, bool) {
	for _, p := range []schema.Party{g.deployment.CA, g.deployment.GM, g.deployment.Cloud, g.self.Party} {
		if p.NKey == nkey {
			return p, true
		}
	}
	ctx, cancel := context.WithTimeout(g.ctx, lookupWait)
	defer cancel()
	select {
	case <-g.opened:
	case <-ctx.Done():
		return schema.Party{}, false
	}
	_, _ = g.follower.Sync(ctx) // whatever was read before an error still counts
	view := g.follower.Known()
	p, ok := view.Owner(nkey)
	return p, ok && view.Admit(p) == nil
}

// watch drops the connections of keys that the ledger has ended, until the gate's context
// ends. It calls upgraded whenever it finds a ledger that release 1 must not serve.
func (g *gate) watch(log *slog.Logger, upgraded func()) {
	wake := flow.NewSignal()
	if stop, err := streams.Listen(g.conn, g.deployment.Namespace().Subject("live", schema.SourceLedger, ">"), wake); err == nil {
		defer stop() // without it, the wait below ends every second
	}
	var swept ledger.Link
	for live := true; live; live = wake.Wait(g.ctx) {
		ctx, cancel := context.WithTimeout(g.ctx, lookupWait)
		_, _ = g.follower.Sync(ctx) // the next turn tries again
		cancel()
		view := g.follower.Known()
		if !view.Upgraded() || view.Head == swept {
			continue
		}
		upgraded()
		if err := g.sweep(view); err != nil {
			log.Error("cannot list the connections", "error", err)
			continue
		}
		swept = view.Head
	}
}

func (g *gate) sweep(view ledger.View) error {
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
			time.AfterFunc(lastReply, drop)
		} else {
			drop()
		}
	}
	return nil
}
