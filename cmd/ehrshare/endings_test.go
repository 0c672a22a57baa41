//go:build linux

package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/client"
	"github.com/ehrshare/ehrshare/internal/harness/testrun"
	"github.com/ehrshare/ehrshare/schema"
)

// startOwnServer runs a plain NATS server on the site's address, with the accounts in ehrshare.conf.
func (s *site) startOwnServer(store string) *server.Server {
	config := filepath.Join(s.dir, "nats.conf")
	require.NoError(s.t, os.WriteFile(config, fmt.Appendf(nil,
		"listen: %q\njetstream { store_dir: %q, sync_interval: always }\naccounts { include \"ehrshare.conf\" }\n", s.address, store), 0o600))
	options, err := server.ProcessConfigFile(config)
	require.NoError(s.t, err)
	options.NoSigs = true
	nats, err := server.NewServer(options)
	require.NoError(s.t, err)
	nats.Start()
	s.t.Cleanup(func() {
		nats.Shutdown()
		nats.WaitForShutdown()
	})
	require.True(s.t, nats.ReadyForConnections(patience))
	return nats
}

// onEitherBroker runs a test on the embedded broker and on a plain server. admit brings the broker's users up to date.
func onEitherBroker(t *testing.T, test func(t *testing.T, s *site, admit func())) {
	side(t, map[string]bool{"embedded": false, "own server": true}, func(t *testing.T, own bool) {
		s := newSite(t, "nats")
		if !own {
			s.start("all")
			test(t, s, func() {})
			return
		}
		s.run("nats-config", "--founders", "--out=ehrshare.conf")
		nats := s.startOwnServer(t.TempDir())
		s.spawn("serve", "ca", "gm", "cloud").logs(t, "msg=serving")
		test(t, s, func() {
			s.run("nats-config", "--out=ehrshare.conf")
			require.NoError(t, nats.Reload())
		})
	})
}

func TestAllThatARemovedPartyRunsStops(t *testing.T) {
	t.Parallel()
	onEitherBroker(t, func(t *testing.T, s *site, admit func()) {
		const timeout = "--timeout=10s"
		s.run("enroll", "institution", "lab")
		s.run("enroll", "worker", "hand")
		s.run("enroll", "observer", "auditor")
		admit()
		servers := []*process{s.spawn("serve", "--as", "lab", timeout), s.spawn("serve", "--as", "hand", timeout)}
		watches := []*process{s.spawn("watch", "--as", "auditor", timeout), s.spawn("watch", "--as", "auditor", "--durable=log", timeout)}
		console := s.spawn("console", "--as", "auditor", "--listen=127.0.0.1:0", timeout)
		open := client.New(client.Config{Dir: s.folder("auditor"), URL: s.url, Timeout: 10 * time.Second})
		defer open.Close()
		_, err := open.Parties(t.Context())
		require.NoError(t, err)
		for _, p := range servers {
			p.logs(t, "msg=serving")
		}
		for _, p := range watches {
			p.await(t, &p.stdout, "auditor")
		}
		console.await(t, &console.stdout, "The console is at")

		s.run("remove", "auditor")
		s.run("remove", "hand")
		s.run("keygen", "institution", "lab", "--dir=new-lab", "--deployment", s.path("deployment.json"))
		s.run("enroll", "--party=new-lab/party.json", "--rekey")
		// The broker's users stay as they are, so on a plain server only the ledger stops these.
		const why = "ehrshare: .*(has been removed|have been replaced)"
		_, err = open.Parties(t.Context())
		require.ErrorIs(t, err, schema.ErrUnauthenticated)
		for _, p := range append(append(servers, watches...), console) {
			require.Regexp(t, why, p.ends(t, 3))
		}
		s.fails(3, "does not admit|has been removed", "watch", "--as", "auditor", "--from-now", "--timeout=2s")
		if broker := s.running["all"]; broker != nil {
			require.Contains(t, broker.stderr.String(), "authentication error")
			require.Less(t, strings.Count(broker.stderr.String(), "authentication error"), 30)
		}
	})
}

func TestAPartyThatAPlainServerDropsStops(t *testing.T) {
	t.Parallel()
	s := newSite(t, "nats")
	s.run("nats-config", "--founders", "--out=ehrshare.conf")
	nats := s.startOwnServer(t.TempDir())
	s.spawn("serve", "ca", "gm", "cloud").logs(t, "msg=serving")
	s.run("enroll", "observer", "auditor")
	s.run("nats-config", "--out=ehrshare.conf")
	require.NoError(t, nats.Reload())
	watch := s.spawn("watch", "--as", "auditor", "--timeout=10s")
	watch.await(t, &watch.stdout, "auditor")
	s.run("nats-config", "--founders", "--out=ehrshare.conf")
	require.NoError(t, nats.Reload())
	require.Contains(t, watch.ends(t, 3), "no longer admits")
}

func TestABrokerThatCannotReadTheLedgerRefusesNobody(t *testing.T) {
	t.Parallel()
	s := newSite(t, "nats")
	s.start("all")
	s.run("enroll", "observer", "auditor")
	s.kill("all")
	require.NoError(t, os.RemoveAll(s.path("broker")))
	s.start("broker")
	s.fails(4, "while it cannot read the ledger", "status", "--as", "auditor", "--timeout=1s")
}

func TestAFolderOfAnEarlierDeploymentOfTheSameNameIsToldSo(t *testing.T) {
	t.Parallel()
	old := newSite(t, "nats")
	old.start("all")
	old.populate()
	old.run("enroll", "worker", "hand")
	old.run("enroll", "observer", "auditor")
	old.exact("risk")
	old.running["all"].terminate(t)
	upload, _ := old.table(1)
	commands := map[string][]string{
		"lab":     {"compute", "risk"},
		"clinic":  {"upload", filepath.Join(old.dir, upload[1]), "--id=id"},
		"hand":    {"serve"},
		"auditor": {"watch"},
	}
	const told = "another deployment.*`ehrshare enroll`"

	onEitherBroker(t, func(t *testing.T, s *site, admit func()) {
		if s.running["all"] != nil {
			s.fails(3, told, "status", "--dir", old.folder("operator"), "--timeout=1s")
		} else {
			s.fails(3, "made anew under the same name", "status", "--dir", old.folder("operator"), "--timeout=1s")
		}
		for name := range commands {
			require.NoError(t, os.CopyFS(filepath.Join(s.dir, name), os.DirFS(old.folder(name))))
			s.run("enroll", "--party", filepath.Join(name, "party.json"))
		}
		admit()
		for name, command := range commands {
			s.fails(5, told, append(command, "--dir", name)...)
		}
		// The new deployment's description does not make the folder's state its own.
		manifest, err := os.ReadFile(s.path("deployment.json"))
		require.NoError(t, err)
		require.NoError(t, os.WriteFile(filepath.Join(s.dir, "lab", "deployment.json"), manifest, 0o600))
		s.fails(5, told, "compute", "risk", "--dir", "lab")

		s.run("keygen", "institution", "lab", "--dir=new-lab", "--deployment", s.path("deployment.json"))
		s.run("enroll", "--party=new-lab/party.json", "--rekey")
		admit()
		s.run("grant", "lab", "risk")
		s.run("compute", "risk", "--dir=new-lab")
	})

	t.Run("new services on the old store", func(t *testing.T) {
		t.Parallel()
		s := newSite(t, "nats")
		require.NoError(t, os.CopyFS(s.path("broker"), os.DirFS(old.path("broker"))))
		s.start("broker")
		for _, role := range []string{"gm", "ca", "cloud"} {
			s.fails(5, "another deployment.*an empty store", "serve", role)
		}
	})
}

func TestAWaitSaysHowItStandsAndFailsWhenNothingMoves(t *testing.T) {
	testrun.Long(t)
	t.Parallel()
	s := openSite(t)
	s.kill("worker")
	revoke := s.spawn("revoke", "lab", "risk", "--wait")
	revoke.logs(t, "3 of 3 batches to go")
	status := s.spawn("status", "--wait", "--json")
	require.Regexp(t, "the revocation holds, but .*has not moved", revoke.ends(t, 1))
	require.Regexp(t, `^\{"error":.*has not moved.*\}\n$`, status.ends(t, 1))

	// A cloud that is away for as long as a standby may take does not end the wait.
	s.kill("cloud")
	status = s.spawn("status", "--wait")
	status.logs(t, "the cloud does not answer")
	status.logs(t, "is running.\nStill waiting")
	s.start("cloud", "worker")
	status.ends(t, 0)
}
