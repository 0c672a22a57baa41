package integration_test

import (
	"path/filepath"
	"slices"
	"testing"

	"github.com/ehrshare/ehrshare/agents"
	"github.com/ehrshare/ehrshare/agents/cloud"
	"github.com/ehrshare/ehrshare/client"
	"github.com/ehrshare/ehrshare/ehrtest"
	"github.com/ehrshare/ehrshare/internal/harness/testrun"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/transport/rpc"
	"github.com/ehrshare/ehrshare/schema"
	"github.com/ehrshare/ehrshare/scheme"
	"github.com/nats-io/nats.go"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// newKeys makes a folder with new keys for an enrolled party, and returns it with the path of its party.json.
func (w *world) newKeys(name string, role schema.Role) (dir, public string) {
	dir = filepath.Join(w.t.TempDir(), "new")
	_, err := client.New(client.Config{Dir: dir}).Keygen(role, name, filepath.Join(w.Dir(), party.ManifestFile))
	require.NoError(w.t, err)
	return dir, filepath.Join(dir, party.PublicKeysFile)
}

// shutOut removes a party, or gives it new keys.
func (w *world) shutOut(c *client.Client, name string, role schema.Role, rekey bool) (change client.PartyChange) {
	w.t.Helper()
	var err error
	if rekey {
		_, public := w.newKeys(name, role)
		change, err = c.Rekey(w.t.Context(), public)
	} else {
		change, err = c.Remove(w.t.Context(), name)
	}
	require.NoError(w.t, err)
	require.True(w.t, change.Changed)
	return change
}

var everyRole = map[string]schema.Role{
	"clinic": schema.RoleHolder, "lab": schema.RoleInstitution, "auditor": schema.RoleObserver, "helper": schema.RoleWorker, "operator": schema.RoleOperator,
}

func bothWays(t *testing.T, test func(t *testing.T, rekey bool)) {
	t.Parallel()
	for name, rekey := range map[string]bool{"removed": false, "rekeyed": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, rekey)
		})
	}
}

// A server of the user's own keeps the old keys connected, so each service has to refuse them itself.
func TestEveryServiceRefusesOldKeysOnAnOpenConnection(t *testing.T) {
	testrun.Raced(t)
	bothWays(t, func(t *testing.T, rekey bool) {
		w := openWard(t)
		w.put("clinic", "", "a=1")
		w.Enroll("second", schema.RoleOperator)
		for name, role := range everyRole {
			w.Enroll(name, role)
		}
		w.moveToExternal("")
		second := w.client().As("second")
		worker := make(chan error, 1)
		cfg := cloud.Config{Config: w.Enroll("helper", schema.RoleWorker)}
		go func() { worker <- cloud.RunWorker(t.Context(), cfg) }()
		old := map[string]*party.Node{}
		for name, role := range everyRole {
			old[name] = w.as(name, role)
		}
		for name, n := range old {
			w.shutOut(second, name, n.Identity.Role, rekey)
			for _, op := range schema.Operations() {
				if slices.Contains(op.Callers, n.Identity.Role) {
					_, err := rpc.Call(t.Context(), n.RPC, schema.Op[schema.Empty, schema.Empty]{Operation: op}, schema.Empty{})
					require.ErrorIs(t, err, schema.ErrUnauthenticated, "%s sending %s", name, op.Name)
				}
			}
			_, err := n.Sync(t.Context())
			require.ErrorIs(t, err, schema.ErrUnauthenticated)
		}
		require.ErrorIs(t, <-worker, schema.ErrUnauthenticated)
		require.NoError(t, second.WaitReencrypted(t.Context()))
		_, err := second.Verify(t.Context())
		require.NoError(t, err, "what they signed before still verifies")
	})
}

func TestTheEmbeddedBrokerDropsOldKeys(t *testing.T) {
	testrun.Raced(t)
	bothWays(t, func(t *testing.T, rekey bool) {
		w := start(t, func(c *ehrtest.Config) { c.Cluster = rekey })
		w.Enroll("second", schema.RoleOperator)
		dropped, refused := map[string]chan struct{}{}, map[string]agents.Config{}
		for name, role := range everyRole {
			cfg, lost := w.Enroll(name, role), make(chan struct{})
			dropped[name], refused[name] = lost, cfg
			cfg.NATSOptions = append(slices.Clone(cfg.NATSOptions), nats.NoReconnect(), nats.ClosedHandler(func(*nats.Conn) { close(lost) }))
			w.connect(cfg)
		}
		c := w.client()
		// The operator comes last, and shuts itself out.
		for _, name := range []string{"clinic", "lab", "auditor", "helper", "operator"} {
			w.shutOut(c, name, everyRole[name], rekey)
			<-dropped[name]
		}
		if !rekey {
			w.Stop("broker")
			w.Start("broker")
		}
		_, err := c.As("second").Parties(t.Context())
		require.NoError(t, err)
		for name, cfg := range refused {
			folder, err := party.OpenFolder(cfg.Dir)
			require.NoError(t, err)
			_, err = nats.Connect(cfg.URL, nats.Nkey(folder.Identity.NKey, folder.Identity.SignNonce))
			require.ErrorIs(t, err, nats.ErrAuthorization, name)
		}
	})
}

func TestAThiefCannotFollowARekeyedInstitutionsBroadcasts(t *testing.T) {
	t.Parallel()
	w, ctx := openWard(t), t.Context()
	w.put("clinic", "", "a=1 b=2")
	stolen := w.copyKey("lab", "risk")
	dir, public := w.newKeys("lab", schema.RoleInstitution)
	change, err := w.c.Rekey(ctx, public)
	require.NoError(t, err)
	require.Equal(t, client.PartyChange{Name: "lab", Role: schema.RoleInstitution, Changed: true, Version: 2, Revoked: []schema.Right{}}, change)

	reader := w.as("clinic", schema.RoleHolder)
	view, err := reader.Sync(ctx)
	require.NoError(t, err)
	upi, err := reader.Broadcast(ctx, view.VersionInfo(2).Broadcasts[0])
	require.NoError(t, err)
	mpk, gpk, err := reader.Keys(ctx, view, 2)
	require.NoError(t, err)
	_, err = stolen.Update(mpk, gpk, upi)
	require.ErrorIs(t, err, scheme.ErrRevoked)
	require.Equal(t, []string{"lab"}, ehrtest.WaitFor[schema.UPIBroadcast](w.Deployment, nil).Holders)

	lab := client.New(client.Config{Dir: dir})
	defer lab.Close()
	for range 2 {
		results, err := lab.Compute(ctx, "risk")
		require.NoError(t, err)
		require.Equal(t, []client.Result{{ID: "a", Value: "3"}, {ID: "b", Value: "6"}}, results)
		w.purge()
	}
	require.Equal(t, 2, w.keysIssued("lab", "risk"), "the new folder follows the broadcasts")
}

func TestAReadThatARekeyOvertakesIsNotAnswered(t *testing.T) {
	testrun.Raced(t)
	t.Parallel()
	w, hooks := hooked(t)
	w.put("clinic", "", "a=1")
	w.moveToExternal("")
	// With the GM's next entry held back, only the check of the keys stands in the way.
	gm := w.as("gm", schema.RoleGM)
	w.Stop("gm")
	id, err := party.NewIdentity("lab", schema.RoleInstitution)
	require.NoError(t, err)
	rekey := w.nextEntry(gm, schema.PartyRekeyed{Party: id.Party, Version: 2})
	hooks <- func() { assert.NoError(t, gm.Send(t.Context(), rekey)) }
	_, err = read(t.Context(), w.as("lab", schema.RoleInstitution), "risk", 1, true)
	require.ErrorIs(t, err, schema.ErrUnauthenticated)
}

// nextEntry signs a ledger entry as the GM, which must be stopped.
func (w *world) nextEntry(gm *party.Node, event schema.Event) party.Signed {
	view, err := gm.Sync(w.t.Context())
	require.NoError(w.t, err)
	signed, err := gm.SignEvent(event, "", &view.Head)
	require.NoError(w.t, err)
	return signed
}

func TestAGMThatDiedAfterARemovalStillRevokes(t *testing.T) {
	t.Parallel()
	w := start(t)
	w.upload("clinic", 3)
	w.Grant("lab", "risk", "load")
	kept := w.KeepKey("lab", "risk")
	w.Stop("gm", "lab")
	gm := w.as("gm", schema.RoleGM)
	require.NoError(t, gm.Send(t.Context(), w.nextEntry(gm, schema.PartyRemoved{Name: "lab", Role: schema.RoleInstitution, Version: 2})))
	w.Start("gm")
	require.Equal(t, []schema.Right{right("lab", "risk"), right("lab", "load")}, ehrtest.WaitFor[schema.VersionBumped](w.Deployment, nil).Revoked)
	w.dead(kept, "risk")
}

func TestAServiceStopsAtARequiredEntryThatItDoesNotKnow(t *testing.T) {
	t.Parallel()
	w := start(t)
	caEnded, cloudEnded := w.watched(schema.RoleCA), w.watched(schema.RoleCloud)
	w.Stop("gm")
	gm := w.as("gm", schema.RoleGM)
	for _, required := range []bool{false, true} {
		_, err := w.client().Verify(t.Context())
		require.NoError(t, err)
		view, err := gm.Sync(t.Context())
		require.NoError(t, err)
		header := gm.Header(gm.Namespace.Events(schema.SourceLedger, "later-kind", "all"), "later-kind")
		header.Entry, header.Previous, header.Required = view.Head.Number+1, view.Head.Hash, required
		data, err := schema.Sign(gm.Identity.Signer(), header, schema.Empty{})
		require.NoError(t, err)
		require.NoError(t, gm.Send(t.Context(), party.Signed{Subject: header.Subject, Data: data}))
	}
	for _, ended := range []func() error{caEnded, cloudEnded, w.watched(schema.RoleGM)} {
		require.ErrorContains(t, ended(), "upgrade")
	}
	_, err := w.client().Audit(t.Context(), client.AuditQuery{})
	require.NoError(t, err, "a consumer passes over it")
}
