package integration_test

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/ehrtest"
	"github.com/ehrshare/ehrshare/internal/broker"
	"github.com/ehrshare/ehrshare/internal/harness/testrun"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/schema"
)

// external is a plain NATS server, which knows only what its configuration file says.
type external struct {
	*server.Server
	w        *world
	accounts string
}

// moveToExternal replaces the embedded broker by a plain server on the same
// address and store, set up as the generated file's own comment says.
func (w *world) moveToExternal(settings string) *external {
	w.t.Helper()
	dir := w.t.TempDir()
	e := &external{w: w, accounts: filepath.Join(dir, "ehrshare.conf")}
	e.writeAccounts()
	main := filepath.Join(dir, "nats.conf")
	require.NoError(w.t, os.WriteFile(main, fmt.Appendf(nil,
		"listen: %q\n%s\njetstream { store_dir: %q, sync_interval: always }\naccounts { include \"ehrshare.conf\" }\n",
		strings.TrimPrefix(w.URL(), "nats://"), settings, filepath.Join(w.Dir(), "broker")), 0o600))
	opts, err := server.ProcessConfigFile(main)
	require.NoError(w.t, err)
	opts.NoSigs, opts.NoLog = true, true

	w.Stop("broker")
	e.Server, err = server.NewServer(opts)
	require.NoError(w.t, err)
	e.Start()
	w.t.Cleanup(func() {
		e.Shutdown()
		e.WaitForShutdown()
	})
	require.True(w.t, e.ReadyForConnections(time.Minute))
	return e
}

func (e *external) writeAccounts() {
	operator := e.w.as("operator", schema.RoleOperator)
	defer operator.Close()
	view, err := operator.Sync(e.w.t.Context())
	require.NoError(e.w.t, err)
	require.NoError(e.w.t, os.WriteFile(e.accounts, []byte(broker.Config(operator.Namespace, view.Parties())), 0o600))
}

func TestAnExistingServerRunsOnTheGeneratedConfiguration(t *testing.T) {
	testrun.Unraced(t, testrun.ReloadsServer)
	t.Parallel()
	w := start(t)
	w.Stop("ca", "gm", "cloud")
	e := w.moveToExternal("max_payload: 128KB") // chunks follow the server's limit
	w.Start("ca", "gm", "cloud")

	cfg := w.Enroll("clinic", schema.RoleHolder)
	cfg.Timeout = time.Second
	_, err := party.OpenShared(t.Context(), cfg)
	require.ErrorContains(t, err, "load the new configuration")
	w.Enroll("St. Mary's \"lab\" }", schema.RoleInstitution)
	e.writeAccounts()
	require.NoError(t, e.Reload())

	lab := "St. Mary's \"lab\" }"
	w.Start("clinic", lab)
	w.upload("clinic", 300)
	w.Grant(lab, "risk", "load")
	kept := w.KeepKey(lab, "risk")
	w.Revoke(lab, "risk")
	w.denied(lab, "risk")
	w.exact(lab, "load")
	w.dead(kept, "risk")
	ehrtest.WaitFor(w.Deployment, func(e schema.VersionBumped) bool { return e.GroupKey.Chunk < 128<<10 })
}

// certificate writes a self-signed certificate for loopback, and returns it as PEM.
func certificate(t *testing.T, o *broker.Options) string {
	public, private, err := ed25519.GenerateKey(nil)
	require.NoError(t, err)
	template := &x509.Certificate{
		NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
		IsCA: true, BasicConstraintsValid: true,
	}
	der, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	require.NoError(t, err)
	key, err := x509.MarshalPKCS8PrivateKey(private)
	require.NoError(t, err)
	dir, text := t.TempDir(), pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der})
	o.CertFile, o.KeyFile = filepath.Join(dir, "cert.pem"), filepath.Join(dir, "key.pem")
	require.NoError(t, os.WriteFile(o.CertFile, text, 0o600))
	require.NoError(t, os.WriteFile(o.KeyFile, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}), 0o600))
	return string(text)
}

func TestTheBrokerNeedsTLSOffLoopback(t *testing.T) {
	t.Parallel()
	cfg := start(t).Enroll("operator", schema.RoleOperator)
	h, err := party.OpenFolder(cfg.Dir)
	require.NoError(t, err)
	o := broker.Options{Deployment: h.Deployment, Dir: t.TempDir()}
	for _, o.Listen = range []string{"0.0.0.0:0", ":0"} {
		_, err = broker.Start(o)
		require.ErrorContains(t, err, "needs TLS")
	}

	o.Listen = "127.0.0.1:0"
	root := certificate(t, &o)
	b, err := broker.Start(o)
	require.NoError(t, err)
	defer b.Close()
	quiet := slog.New(slog.DiscardHandler)
	_, err = party.Dial(t.Context(), h, b.URL(), quiet)
	require.ErrorContains(t, err, "root_ca", "a certificate that nobody vouches for")
	h.Broker.RootCA = root
	nc, err := party.Dial(t.Context(), h, b.URL(), quiet)
	require.NoError(t, err)
	defer nc.Close()
	state, err := nc.TLSConnectionState()
	require.NoError(t, err)
	require.Equal(t, tls.X25519MLKEM768, state.CurveID)
}
