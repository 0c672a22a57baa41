package party

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/ehrshare/ehrshare/internal/transport/flow"
	"github.com/ehrshare/ehrshare/schema"
)

// admissionLag is how long a refusal is blamed on a broker that has just
// started, and has yet to read the ledger.
const admissionLag = 5 * time.Second

// Loopback reports whether a host name or address never leaves the machine.
func Loopback(host string) bool {
	return host == "localhost" || net.ParseIP(host).IsLoopback()
}

// ParseBrokers reads addresses that are joined by commas. Its error does not
// repeat them, since one may hold a password.
func ParseBrokers(urls string) (brokers []*url.URL, err error) {
	for address := range strings.SplitSeq(urls, ",") {
		if address = strings.TrimSpace(address); !strings.Contains(address, "://") {
			address = "nats://" + address
		}
		u, err := url.Parse(address)
		if err != nil || u.Hostname() == "" {
			return nil, schema.ErrInvalid.Withf("that is not a broker's address; write it as nats://host:port or tls://host:port")
		}
		brokers = append(brokers, u)
	}
	return brokers, nil
}

// NeedsTLS reports whether an address asks for TLS, or leaves the machine.
func NeedsTLS(broker *url.URL) bool { return broker.Scheme == "tls" || !Loopback(broker.Hostname()) }

// Dial dials the broker as the folder's party, and keeps trying until ctx
// ends. Once made, the connection heals by itself until it is closed.
func Dial(ctx context.Context, h *Folder, urls string, log *slog.Logger, extra ...nats.Option) (*nats.Conn, error) {
	id := h.Identity
	options := []nats.Option{
		nats.Name("ehrshare " + schema.Token(id.Name)),
		nats.Nkey(id.NKey, id.SignNonce),
		nats.CustomInboxPrefix(h.Deployment.Namespace().Inbox(id.Name)),
		nats.Timeout(admissionLag),
		nats.MaxReconnects(-1),
		nats.ReconnectWait(100 * time.Millisecond),
		nats.ReconnectJitter(50*time.Millisecond, 200*time.Millisecond),
		nats.IgnoreAuthErrorAbort(),
		// Every send is retried by its caller, so one made while disconnected should fail at once.
		nats.ReconnectBufSize(-1),
		nats.PingInterval(10 * time.Second),
		nats.NoCallbacksAfterClientClose(),
		nats.DisconnectErrHandler(func(_ *nats.Conn, err error) { log.Warn("lost the broker", "error", err) }),
		nats.ReconnectHandler(func(*nats.Conn) { log.Info("found the broker again") }),
		nats.ErrorHandler(func(_ *nats.Conn, _ *nats.Subscription, err error) { log.Warn("broker error", "error", err) }),
	}
	brokers, err := ParseBrokers(urls)
	if err != nil {
		return nil, err
	}
	if slices.ContainsFunc(brokers, NeedsTLS) || h.Broker.RootCA != "" {
		config := &tls.Config{MinVersion: tls.VersionTLS13}
		if h.Broker.RootCA != "" {
			if config.RootCAs = x509.NewCertPool(); !config.RootCAs.AppendCertsFromPEM([]byte(h.Broker.RootCA)) {
				return nil, fmt.Errorf("%w: root_ca in %s holds no PEM certificate", ErrDamaged, ManifestFile)
			}
		}
		options = append(options, nats.Secure(config))
	}
	options = append(options, extra...)

	var pause flow.Backoff
	var firstRefusal time.Time
	for {
		nc, err := nats.Connect(urls, options...)
		if err == nil {
			return nc, nil
		}
		if _, untrusted := errors.AsType[*tls.CertificateVerificationError](err); untrusted || errors.Is(err, nats.ErrSecureConnWanted) {
			return nil, fmt.Errorf("no trusted TLS connection to the broker at %s; check its certificate, and root_ca in %s: %w", urls, ManifestFile, err)
		}
		refused := errors.Is(err, nats.ErrAuthorization)
		if refused && firstRefusal.IsZero() {
			firstRefusal = time.Now()
		}
		if live := pause.Wait(ctx); refused && (!live || time.Since(firstRefusal) > admissionLag) {
			return nil, flow.GiveUp(ctx, schema.ErrUnauthenticated.Withf(
				"the broker at %s does not admit %q; have an operator enrol it, and on a NATS server of your own load the new configuration; if it was removed or given new keys, this folder is of no more use", urls, id.Name))
		} else if !live {
			return nil, flow.GiveUp(ctx, schema.ErrUnavailable.Withf("cannot reach the broker at %s (%v); check that it is running", urls, err))
		}
	}
}
