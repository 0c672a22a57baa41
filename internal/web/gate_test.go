package web

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/schema"
)

const (
	testToken = "synthetic-token-for-the-tests"
	testHost  = "console.example"
)

// certify writes a certificate that signs itself.
func certify(t *testing.T, names ...string) (certFile, keyFile string, roots *x509.CertPool) {
	t.Helper()
	public, private, err := ed25519.GenerateKey(nil)
	require.NoError(t, err)
	template := &x509.Certificate{DNSNames: names, NotAfter: time.Now().Add(time.Hour)}
	cert, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	require.NoError(t, err)
	key, err := x509.MarshalPKCS8PrivateKey(private)
	require.NoError(t, err)
	certFile, keyFile, roots = filepath.Join(t.TempDir(), "cert.pem"), filepath.Join(t.TempDir(), "key.pem"), x509.NewCertPool()
	text := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert})
	require.True(t, roots.AppendCertsFromPEM(text))
	require.NoError(t, os.WriteFile(certFile, text, 0o600))
	require.NoError(t, os.WriteFile(keyFile, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}), 0o600))
	return certFile, keyFile, roots
}

// A gate binds nothing until it is told to listen, and these never are.
func TestOffLoopbackNeedsTLSAndAToken(t *testing.T) {
	cert, key, _ := certify(t, testHost)
	for _, address := range []string{"", "127.0.0.1:0", "127.8.0.1:80", "localhost:8422", "[::1]:8422"} {
		g, err := newGate(Config{Listen: address})
		require.NoError(t, err, address)
		require.True(t, net.ParseIP(g.host).IsLoopback(), address)
	}
	for _, address := range []string{":8422", "0.0.0.0:8422", "[::]:8422", "192.0.2.1:8422", testHost + ":8422", "localhost.example:8422"} {
		for _, lacking := range []Config{{}, {Token: testToken}, {CertFile: cert, KeyFile: key}} {
			lacking.Listen = address
			_, err := newGate(lacking)
			require.ErrorIs(t, err, schema.ErrInvalid, address)
			require.ErrorContains(t, err, "needs TLS and a token")
		}
		g, err := newGate(Config{Listen: address, Token: testToken, CertFile: cert, KeyFile: key})
		require.NoError(t, err, address)
		require.Equal(t, "https://"+testHost+":8422", g.url(&net.TCPAddr{Port: 8422}))
	}
}

func TestBadSettingsNameTheNextStep(t *testing.T) {
	cert, key, _ := certify(t)
	for _, c := range []struct {
		cfg  Config
		want string
	}{
		{Config{Listen: "8422"}, "give a host and a port"},
		{Config{Listen: "127.0.0.1:70000"}, "give a host and a port"},
		{Config{Token: "short"}, "at least 24"},
		{Config{Token: testToken + "\n" + testToken}, "one word"},
		{Config{CertFile: key, KeyFile: cert}, "a PEM chain and its key"},
		{Config{KeyFile: key}, "a PEM chain and its key"},
		{Config{CertFile: cert, KeyFile: key}, "subjectAltName"},
	} {
		_, err := newGate(c.cfg)
		require.ErrorIs(t, err, schema.ErrInvalid)
		require.ErrorContains(t, err, c.want)
	}
}

func TestWhomTheConsoleAnswers(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	paths := []string{"/", "/console.js", "/state", "/metrics"}
	expect := func(c *http.Client, base string, status int, host, authorization string) {
		t.Helper()
		for _, path := range paths {
			r := fetch(t, c, http.MethodGet, base+path, func(r *http.Request) {
				r.Host = host
				r.Header.Set("Authorization", authorization)
			})
			require.Equal(t, status, r.status, "%s as %q with %q", path, host, authorization)
			require.Contains(t, r.header.Get("Content-Security-Policy"), "default-src 'none'")
			require.NotContains(t, r.header.Get("Content-Security-Policy"), "unsafe")
			require.Equal(t, status == http.StatusUnauthorized, strings.HasPrefix(r.header.Get("WWW-Authenticate"), "Basic "))
		}
	}
	plain := s.console.URL()
	for _, host := range []string{"127.0.0.1", "localhost:9000", "[::1]:9000"} {
		expect(http.DefaultClient, plain, http.StatusOK, host, "")
	}
	for _, host := range []string{testHost, "localhost.example:8422", "127.0.0.1.example", "0.0.0.0:8422"} {
		expect(http.DefaultClient, plain, http.StatusMisdirectedRequest, host, "")
	}
	for _, path := range paths {
		require.Equal(t, http.StatusMethodNotAllowed, fetch(t, http.DefaultClient, http.MethodPost, plain+path, nil).status)
	}
	require.Equal(t, http.StatusBadRequest, fetch(t, http.DefaultClient, http.MethodGet, plain+"/state?feed-offset=-1", nil).status)
	_, err := Start(t.Context(), Config{Client: s.client, Listen: strings.TrimPrefix(plain, "http://")})
	require.ErrorContains(t, err, "choose another address with --listen")

	cert, key, roots := certify(t, testHost)
	s.open(Config{Listen: "127.0.0.1:0", CertFile: cert, KeyFile: key, Token: testToken})
	secure := strings.Replace(s.console.URL(), testHost, "127.0.0.1", 1)
	trusting := &http.Client{Transport: &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots, ServerName: testHost}}}
	basic := func(user, password string) string {
		r := http.Request{Header: http.Header{}}
		r.SetBasicAuth(user, password)
		return r.Header.Get("Authorization")
	}
	for _, right := range []string{"Bearer " + testToken, basic("anyone", testToken)} {
		expect(trusting, secure, http.StatusOK, testHost, right)
		expect(trusting, secure, http.StatusMisdirectedRequest, "other.example", right)
	}
	for _, wrong := range []string{"", "Bearer", testToken, "Bearer " + testToken[1:], "Bearer " + testToken + "s", basic(testToken, "")} {
		expect(trusting, secure, http.StatusUnauthorized, "localhost", wrong)
	}
	require.Equal(t, http.StatusBadRequest, fetch(t, http.DefaultClient, http.MethodGet, strings.Replace(secure, "https", "http", 1), nil).status)
}
