package party

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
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

// admissionLag is how long Dial keeps trying after the broker has refused the party.
// A server may be about to load the configuration that admits it.
const admissionLag = 5 * time.Second

// Loopback reports whether a host name or address never leaves the machine.
func Loopback(host string) bool {
	return host == "localhost" || net.ParseIP(host).IsLoopback()
}

// ParseBrokers reads addresses that are joined by commas. Its error does not
// repeat them, since one may hold a password.
func ParseBrokers(urls string) (brokers []*url.URL, err error) {
	for address := range strings.SplitSeq(urls, ",") {
		address = strings.TrimSpace(address)
		if !strings.Contains(address, "://") {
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
func Dial(ctx context.Context, folder *Folder, urls string, log *slog.Logger, extra ...nats.Option) (*nats.Conn, error) {
	brokers, err := ParseBrokers(urls)
	if err != nil {
		return nil, err
	}
	secure, err := tlsConfig(brokers, folder.Broker.RootCA)
	if err != nil {
		return nil, err
	}
	options := connectionOptions(folder, log)
	if secure != nil {
		options = append(options, nats.Secure(secure))
	}
	options = append(options, extra...)

	var pause flow.Backoff
	var firstRefusal time.Time
	for {
		conn, err := nats.Connect(urls, options...)
		if err == nil {
			return conn, nil
		}
		if isUntrusted(err) {
			return nil, fmt.Errorf("no trusted TLS connection to the broker at %s; check its certificate, and root_ca in %s: %w", urls, ManifestFile, err)
		}
		refused := errors.Is(err, nats.ErrAuthorization)
		if refused && firstRefusal.IsZero() {
			firstRefusal = time.Now()
		}
		outOfTime := !pause.Wait(ctx)
		if outOfTime || refused && time.Since(firstRefusal) > admissionLag {
			return nil, flow.GiveUp(ctx, whyNotConnected(folder, urls, options, err))
		}
	}
}

// whyNotConnected explains the error of the last attempt to connect.
func whyNotConnected(folder *Folder, urls string, options []nats.Option, err error) error {
	refused := errors.Is(err, nats.ErrAuthorization)
	if !refused && !errors.Is(err, io.EOF) {
		return schema.ErrUnavailable.Withf("cannot reach the broker at %s (%v); check that it is running", urls, err)
	}
	var settings nats.Options
	for _, option := range options {
		if option != nil {
			_ = option(&settings) // nats.Connect has already accepted it
		}
	}
	if err := checkBrokerDeployment(folder, urls, settings); err != nil {
		return err
	}
	if !refused {
		return schema.ErrUnavailable.Withf("cannot reach the broker at %s, which closes the connection, as it does while it cannot read the ledger; check that it is running, and that the gm and the ca have started", urls)
	}
	return schema.ErrUnauthenticated.Withf("the broker at %s does not admit %q; have an operator enrol it, and on a NATS server of your own load the new configuration; "+
		"if it was removed or given new keys, or the deployment was made anew under the same name, this folder is of no more use", urls, folder.Identity.Name)
}

func connectionOptions(folder *Folder, log *slog.Logger) []nats.Option {
	id := folder.Identity
	return []nats.Option{
		nats.Name("ehrshare " + schema.Token(id.Name)),
		nats.Nkey(id.NKey, id.SignNonce),
		nats.CustomInboxPrefix(folder.Deployment.Namespace().Inbox(id.Name)),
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
		nats.ErrorHandler(func(_ *nats.Conn, _ *nats.Subscription, err error) { log.Warn("broker error", "error", err) }),
	}
}

// tlsConfig returns nil if the connection may be plain: every broker is on this
// machine, none asks for TLS, and the manifest names no root certificate.
func tlsConfig(brokers []*url.URL, rootCA string) (*tls.Config, error) {
	if rootCA == "" && !slices.ContainsFunc(brokers, NeedsTLS) {
		return nil, nil
	}
	config := &tls.Config{MinVersion: tls.VersionTLS13}
	if rootCA == "" {
		return config, nil
	}
	config.RootCAs = x509.NewCertPool()
	if !config.RootCAs.AppendCertsFromPEM([]byte(rootCA)) {
		return nil, fmt.Errorf("%w: root_ca in %s holds no PEM certificate", ErrDamaged, ManifestFile)
	}
	return config, nil
}

// isUntrusted reports whether a connection failed for a bad certificate, or because the broker offers no TLS.
func isUntrusted(err error) bool {
	_, badCertificate := errors.AsType[*tls.CertificateVerificationError](err)
	return badCertificate || errors.Is(err, nats.ErrSecureConnWanted)
}
