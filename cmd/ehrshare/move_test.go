//go:build linux

package main

import (
	"os"
	"path/filepath"
	"strconv"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/internal/party"
)

// TestMovingToAnotherBroker follows the recipe in docs/operations.md, while a re-encryption is still owed.
func TestMovingToAnotherBroker(t *testing.T) {
	t.Parallel()
	side(t, map[string]func(s *site, store string){
		"embedded": func(s *site, store string) {
			manifest, err := os.ReadFile(s.path("deployment.json"))
			require.NoError(s.t, err)
			machine := filepath.Dir(store)
			require.NoError(s.t, os.WriteFile(filepath.Join(machine, "deployment.json"), manifest, 0o600))
			s.spawn("serve", "broker", "--dir", machine).logs(s.t, "msg=serving")
		},
		"own server": func(s *site, store string) { s.startOwnServer(store) },
	}, func(t *testing.T, startBroker func(*site, string)) {
		s := newSite(t, "nats")
		s.running["all"] = s.spawn("serve", "--workers=0")
		s.running["all"].logs(t, "msg=serving")
		s.populate()
		key := s.keepKey()
		s.run("erase", strconv.Itoa(s.lastID), "--as", "clinic")
		s.run("revoke", "lab", "risk")

		s.run("nats-config", "--out=ehrshare.conf")
		s.running["all"].terminate(t)
		store := filepath.Join(t.TempDir(), "broker")
		require.NoError(t, os.CopyFS(store, os.DirFS(s.path("broker"))))
		require.NoError(t, os.RemoveAll(s.path("broker")))
		elsewhere := emptySite(t, "nats")
		s.address = elsewhere.address
		s.url = elsewhere.url
		s.setBrokerURL()
		startBroker(s, store)
		s.spawn("serve", "ca", "gm", "cloud").logs(t, "msg=serving")

		s.run("status", "--wait")
		s.run("verify")
		s.run("audit")
		s.denied()
		require.LessOrEqual(t, s.opens(key), 2, "the revoked key still works")
		s.stored = s.stored[:len(s.stored)-1]
		s.exact("stay")
	})
}

// setBrokerURL writes the site's address into every copy of deployment.json.
func (s *site) setBrokerURL() {
	for _, pattern := range []string{"", "*", "parties/*"} {
		files, err := filepath.Glob(s.path(pattern, "deployment.json"))
		require.NoError(s.t, err)
		for _, file := range files {
			manifest, err := party.ReadManifest(file)
			require.NoError(s.t, err)
			manifest.Broker.URL = s.url
			require.NoError(s.t, party.WriteManifest(file, manifest))
		}
	}
}
