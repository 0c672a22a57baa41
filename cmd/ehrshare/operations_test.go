//go:build linux

package main

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/stretchr/testify/require"
)

// TestOperations follows the procedures of docs/operations.md.
func TestOperations(t *testing.T) {
	t.Parallel()
	play(t, map[string]scenario{"TLS": overTLS, "own server": onOwnServer, "backup": backupAndRestore})
}

// selfSigned writes a certificate for loopback and its key into one file.
func selfSigned(t *testing.T) string {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	require.NoError(t, err)
	template := &x509.Certificate{NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	require.NoError(t, err)
	secret, err := x509.MarshalPKCS8PrivateKey(key)
	require.NoError(t, err)
	path := filepath.Join(t.TempDir(), "broker.pem")
	both := append(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate}), pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: secret})...)
	require.NoError(t, os.WriteFile(path, both, 0o600))
	return path
}

func overTLS(t *testing.T) {
	trusted, stranger := selfSigned(t), selfSigned(t)
	s := newSite(t, "tls", "--root-ca", trusted)
	manifest, err := os.ReadFile(s.path("deployment.json"))
	require.NoError(t, err)
	require.NotContains(t, string(manifest), "PRIVATE KEY")

	s.fails(2, "parties expect TLS", "serve")
	s.fails(1, "no trusted TLS connection", "serve", "--tls-cert", stranger, "--tls-key", stranger)
	s.spawn("serve", "--tls-cert", trusted, "--tls-key", trusted).logs(t, "msg=serving")
	s.populate()
	key := s.keepKey()
	s.run("revoke", "lab", "risk")
	s.revoked(2, key)
}

func onOwnServer(t *testing.T) {
	s := newSite(t, "nats")
	s.fails(4, "use --founders", "nats-config", "--out=ehrshare.conf", "--timeout=100ms")
	require.NoFileExists(t, filepath.Join(s.dir, "ehrshare.conf"))
	s.run("nats-config", "--founders", "--out=ehrshare.conf")

	config := filepath.Join(s.dir, "nats.conf")
	require.NoError(t, os.WriteFile(config, fmt.Appendf(nil,
		"listen: %q\njetstream { store_dir: %q, sync_interval: always }\naccounts { include \"ehrshare.conf\" }\n", s.address, t.TempDir()), 0o600))
	options, err := server.ProcessConfigFile(config)
	require.NoError(t, err)
	options.NoSigs = true
	nats, err := server.NewServer(options)
	require.NoError(t, err)
	nats.Start()
	defer nats.WaitForShutdown()
	defer nats.Shutdown()

	s.spawn("serve", "ca", "gm", "cloud").logs(t, "msg=serving")
	s.run("enroll", "holder", "clinic")
	s.run("enroll", "institution", "lab")
	s.fails(3, "load the new configuration", "compute", "risk", "--as", "lab")
	s.run("nats-config", "--out=ehrshare.conf")
	require.NoError(t, nats.Reload())

	s.fill()
	key := s.keepKey()
	s.run("revoke", "lab", "risk")
	s.revoked(2, key)
}

func backupAndRestore(t *testing.T) {
	s := newSite(t, "nats")
	s.start("all")
	s.populate()
	key := s.keepKey()
	tar := func(args ...string) {
		cmd := exec.Command("tar", args...)
		cmd.Dir = s.dir
		output, err := cmd.CombinedOutput()
		require.NoError(t, err, "%s", output)
	}
	backup := func(name string) {
		s.running["all"].terminate(t)
		tar("-cf", name, "deployment")
		s.start("all")
	}
	restore := func(name string, folders ...string) {
		s.kill("all")
		for _, folder := range folders {
			require.NoError(t, os.RemoveAll(s.path(folder)))
			tar("-xf", name, filepath.Join("deployment", folder))
		}
	}
	backup("before.tar")
	s.run("revoke", "lab", "risk")
	s.revoked(2, key)
	backup("after.tar")

	restore("after.tar", "")
	s.start("all")
	s.revoked(2, key)

	// The services' and an institution's folders can come from any backup.
	restore("before.tar", "ca", "gm", "cloud", "parties/lab")
	s.start("all")
	s.revoked(2, key)

	// The broker's cannot be older than the last revocation.
	restore("before.tar", "broker")
	s.fails(5, "restored from an old backup|restore the broker's store", "serve")

	// With everything wound back, the revocation is undone. Only a party that was not notices.
	restore("before.tar", "")
	restore("after.tar", "parties/lab")
	s.start("all")
	require.Equal(t, len(s.stored), s.opens(key))
	s.fails(5, "has seen version 2", "compute", "stay", "--as", "lab")

	// The manual's way forward: revoke again, and let such parties forget what they saw.
	s.run("revoke", "lab", "risk")
	state, err := filepath.Glob(filepath.Join(s.folder("lab"), "state", "*"))
	require.NoError(t, err)
	for _, file := range state {
		require.NoError(t, os.Remove(file))
	}
	s.revoked(2, key)
}
