//go:build linux

package main

import (
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/client"
	"github.com/ehrshare/ehrshare/internal/broker"
	"github.com/ehrshare/ehrshare/internal/deploy"
	"github.com/ehrshare/ehrshare/internal/harness/localnet"
	"github.com/ehrshare/ehrshare/internal/harness/testrun"
)

var services = []string{"ca", "gm", "cloud"}

// copyOf copies a service's folder, and returns the command that serves from the copy.
func (s *site) copyOf(service string) []string {
	dir := filepath.Join(s.t.TempDir(), service)
	require.NoError(s.t, os.CopyFS(dir, os.DirFS(s.folder(service))))
	return []string{"serve", "--dir", dir, "--workers=1"}
}

// standBy starts a standby for each service.
func (s *site) standBy() map[string]*process {
	standbys := map[string]*process{}
	for _, service := range services {
		standbys[service] = s.spawn(append(s.copyOf(service), "--standby")...)
	}
	for _, p := range standbys {
		p.logs(s.t, `msg="standing by"`)
	}
	return standbys
}

func TestASecondCopyIsRefusedAndThatIsAnEvent(t *testing.T) {
	t.Parallel()
	s := openSite(t)
	watch := s.spawn("watch")
	for _, service := range services {
		s.fails(3, "another copy of the "+service+" is at work.*--standby", s.copyOf(service)...)
		watch.await(t, &watch.stdout, "a second copy of the "+service+" has stopped")
	}
	s.fails(2, "only the ca, the gm and the cloud can have a standby", "serve", "worker", "--standby")

	early := s.copyOf("ca")
	require.NoError(t, os.Remove(filepath.Join(early[2], "state", "master")))
	s.fails(5, "lacks the master key, so it could not take over", append(early, "--standby")...)

	s.run("revoke", "lab", "risk")
	s.settled(2)
}

// clusterSite has three brokers in the test's own process, and a process for each service.
func clusterSite(t *testing.T) *site {
	brokers, err := localnet.PlanBrokers(true)
	require.NoError(t, err)
	s := emptySite(t, "nats")
	s.url = brokers.URL()
	s.initialise("--replicas=3")
	layout := deploy.Layout(s.path())
	manifest, err := layout.ReadManifest()
	require.NoError(t, err)
	for i := range brokers.Listen {
		b, err := broker.Start(brokers.Options(layout, manifest.Deployment, i))
		require.NoError(t, err)
		t.Cleanup(b.Close)
	}
	s.start(services...)
	s.run("enroll", "worker", "worker")
	s.start("worker")
	s.populate()
	return s
}

func TestAStandbyTakesOverFromEachKilledService(t *testing.T) {
	t.Parallel()
	side(t, map[string]func(*testing.T) *site{
		"on one broker": openSite,
		"on a cluster": func(t *testing.T) *site {
			testrun.Long(t)
			return clusterSite(t)
		},
	}, func(t *testing.T, open func(*testing.T) *site) {
		s := open(t)
		standbys := s.standBy()
		for _, service := range decode[client.Status](s, "status").Services {
			if service.Name != "worker" {
				require.Equal(t, client.Service{Name: service.Name, Role: service.Role, Up: true, Standbys: 1}, service)
			}
		}
		require.Contains(t, s.run("status"), "gm up (1 on standby)")

		s.run("rotate") // the standby GM's folder now lacks the group secret
		s.settled(2)
		key := s.keepKey()
		watch := s.spawn("watch")
		for _, service := range services {
			s.kill(service)
		}
		for _, service := range services {
			standbys[service].logs(t, "msg=ready")
			watch.await(t, &watch.stdout, "a copy of the "+service+" has taken over")
		}
		s.upload(40)
		s.run("revoke", "lab", "risk")
		s.revoked(3, key)
		s.run("grant", "lab", "risk")
		s.exact("risk")
		s.run("audit")
	})
}

func TestAServiceThatWakesFromAPauseGivesWayAndDoesNoHarm(t *testing.T) {
	testrun.Long(t)
	t.Parallel()
	s := openSite(t)
	standbys := s.standBy()
	key := s.keepKey()
	signal := func(signal syscall.Signal) {
		for _, service := range services {
			require.NoError(t, s.running[service].Process.Signal(signal))
		}
	}
	// The GM is paused with its entry signed, and on the way to the broker.
	s.reach([]point{{"gm", ".ledger.version-bumped.", 0}}, "rotate").kill()
	signal(syscall.SIGSTOP)
	for _, service := range services {
		standbys[service].logs(t, "msg=ready")
	}
	s.run("revoke", "lab", "risk")
	s.revoked(2, key)

	s.release()
	signal(syscall.SIGCONT)
	for _, service := range services {
		require.Contains(t, s.running[service].ends(t, 3), "another copy of the "+service+" is at work")
	}
	s.revoked(2, key)
	s.run("audit")
	s.run("verify")
}
