package web

import (
	"cmp"
	"crypto/sha256"
	"crypto/subtle"
	"crypto/tls"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"github.com/ehrshare/ehrshare/schema"
)

// minToken keeps a token out of reach of guessing, as attempts are not limited.
const minToken = 24

// policy lets the page load its own files and nothing else. With trusted types
// and no policy for them, the browser refuses to make markup out of any string.
const policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"

// gate decides where the console may listen, and whom it answers.
type gate struct {
	host, port  string
	certificate *tls.Certificate // nil without TLS
	token       string
}

func newGate(cfg Config) (*gate, error) {
	address := cmp.Or(cfg.Listen, DefaultListen)
	host, port, err := net.SplitHostPort(address)
	if err == nil {
		_, err = strconv.ParseUint(port, 10, 16)
	}
	if err != nil {
		return nil, schema.ErrInvalid.Withf("cannot listen on %q; give a host and a port, as in %s", address, DefaultListen)
	}
	if host == "localhost" {
		host = "127.0.0.1" // whatever a resolver would make of it
	}
	g := &gate{host: host, port: port, token: cfg.Token}
	switch {
	case !loopback(host) && (cfg.CertFile == "" || cfg.Token == ""):
		return nil, schema.ErrInvalid.Withf("other machines can reach %s, so the console needs TLS and a token there; give --tls-cert, --tls-key and --token-file, or listen on %s", address, DefaultListen)
	case cfg.Token != "" && (len(cfg.Token) < minToken || strings.ContainsFunc(cfg.Token, func(r rune) bool { return r <= ' ' || r > '~' })):
		return nil, schema.ErrInvalid.Withf("the token must be one word of at least %d ASCII characters; make one with `openssl rand -hex 32`", minToken)
	case cfg.CertFile != "" || cfg.KeyFile != "":
		certificate, err := tls.LoadX509KeyPair(cfg.CertFile, cfg.KeyFile)
		if err != nil {
			return nil, schema.ErrInvalid.Withf("cannot load the console's certificate (%v); --tls-cert and --tls-key name a PEM chain and its key", err)
		}
		if len(certificate.Leaf.DNSNames)+len(certificate.Leaf.IPAddresses) == 0 {
			return nil, schema.ErrInvalid.Withf("the certificate in %s names no host; issue it again, with the console's name as a subjectAltName", cfg.CertFile)
		}
		g.certificate = &certificate
	}
	return g, nil
}

func loopback(host string) bool {
	return strings.EqualFold(host, "localhost") || net.ParseIP(host).IsLoopback()
}

func (g *gate) listen() (net.Listener, error) {
	listener, err := net.Listen("tcp", net.JoinHostPort(g.host, g.port))
	if err != nil {
		return nil, fmt.Errorf("the console cannot listen (%w); choose another address with --listen", err)
	}
	if g.certificate != nil {
		listener = tls.NewListener(listener, &tls.Config{MinVersion: tls.VersionTLS13, Certificates: []tls.Certificate{*g.certificate}})
	}
	return listener, nil
}

// url prefers a name that the certificate has, since a browser would refuse any other.
func (g *gate) url(bound net.Addr) string {
	_, port, _ := net.SplitHostPort(bound.String()) // a TCP address has both
	if g.certificate == nil {
		return "http://" + net.JoinHostPort(g.host, port)
	}
	host, leaf := g.host, g.certificate.Leaf
	switch {
	case leaf.VerifyHostname(host) == nil:
	case len(leaf.DNSNames) > 0:
		host = leaf.DNSNames[0]
	default:
		host = leaf.IPAddresses[0].String()
	}
	return "https://" + net.JoinHostPort(host, port)
}

// knowsHost keeps out a web page whose own name has been pointed at this machine.
// It leaves the port alone, which a tunnel changes.
func (g *gate) knowsHost(header string) bool {
	host := (&url.URL{Host: header}).Hostname()
	return loopback(host) || g.certificate != nil && g.certificate.Leaf.VerifyHostname(host) == nil
}

// admits takes the token as Prometheus sends it, or as the password for which a browser asks.
func (g *gate) admits(r *http.Request) bool {
	if g.token == "" {
		return true
	}
	_, given, _ := r.BasicAuth()
	if kind, token, _ := strings.Cut(r.Header.Get("Authorization"), " "); strings.EqualFold(kind, "Bearer") {
		given = token
	}
	// Hashes are of one length, so the time does not give the token's away either.
	got, want := sha256.Sum256([]byte(given)), sha256.Sum256([]byte(g.token))
	return subtle.ConstantTimeCompare(got[:], want[:]) == 1
}

func (g *gate) guard(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		h := w.Header()
		h.Set("Content-Security-Policy", policy)
		h.Set("Cross-Origin-Resource-Policy", "same-origin")
		h.Set("X-Content-Type-Options", "nosniff")
		h.Set("Cache-Control", "no-store")
		switch {
		case !g.knowsHost(r.Host):
			http.Error(w, "the console does not go by that name; use localhost, or a name in its certificate", http.StatusMisdirectedRequest)
		case !g.admits(r):
			h.Set("WWW-Authenticate", `Basic realm="ehrshare console"`)
			http.Error(w, "the console needs its token; give it as the password, with any user name, or as a bearer token", http.StatusUnauthorized)
		default:
			next.ServeHTTP(w, r)
		}
	})
}
