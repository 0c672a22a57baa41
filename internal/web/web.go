// Package web is the console: a read-only page about one deployment, and its
// metrics for Prometheus. It knows only what any observer can learn from
// packages events and client, and so is also an example of a consumer.
package web

import (
	"context"
	"embed"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"net"
	"net/http"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/ehrshare/ehrshare/client"
)

// DefaultListen is where a console listens unless it is told otherwise.
const DefaultListen = "127.0.0.1:8422"

//go:embed page
var embedded embed.FS

// Config says whom the console acts as, and who may look at it. Only Client is required.
type Config struct {
	// Client acts as an observer. The console does not close it.
	Client *client.Client
	// Listen is a host and a port, which may be 0. Off loopback, the next three fields are required.
	Listen string
	// CertFile and KeyFile are PEM files, with which the console speaks TLS.
	CertFile, KeyFile string
	// Token, if set, must come with every request, as a bearer token or as a password.
	Token string

	pace pace
}

// Console is a running console.
type Console struct {
	url   string
	stop  context.CancelFunc
	tasks *errgroup.Group
}

// Start returns once the console listens. It does not wait for the broker, whose
// absence is one of the things that it shows. It runs until ctx ends, or until Close.
func Start(ctx context.Context, cfg Config) (*Console, error) {
	gate, err := newGate(cfg)
	if err != nil {
		return nil, err
	}
	w, err := newWatcher(cfg)
	if err != nil {
		return nil, err
	}
	handler, err := routes(w)
	if err != nil {
		return nil, err
	}
	listener, err := gate.listen()
	if err != nil {
		return nil, err
	}

	ctx, stop := context.WithCancel(ctx)
	tasks, ctx := errgroup.WithContext(ctx)
	server := &http.Server{
		Handler: gate.guard(handler), ErrorLog: slog.NewLogLogger(w.source.Logger.Handler(), slog.LevelDebug),
		ReadTimeout: 10 * time.Second, WriteTimeout: 30 * time.Second, IdleTimeout: 2 * time.Minute, MaxHeaderBytes: 32 << 10,
	}
	tasks.Go(func() error { return serve(ctx, server, listener) })
	tasks.Go(func() error { w.followEvents(ctx); return nil })
	tasks.Go(func() error { return w.followStatus(ctx) })
	return &Console{url: gate.url(listener.Addr()), stop: stop, tasks: tasks}, nil
}

func routes(w *watcher) (http.Handler, error) {
	files, err := fs.Sub(embedded, "page")
	if err != nil {
		return nil, err
	}
	mux := http.NewServeMux()
	mux.Handle("GET /", http.FileServerFS(files))
	mux.HandleFunc("GET /state", w.serveState)
	mux.Handle("GET /metrics", metricsHandler(w))
	return mux, nil
}

func serve(ctx context.Context, server *http.Server, listener net.Listener) error {
	defer server.Close()
	// No request changes anything, so none needs to finish.
	context.AfterFunc(ctx, func() { _ = server.Close() })
	if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
		return fmt.Errorf("the console stopped listening (%w); start it again", err)
	}
	return nil
}

// URL is the page's address. The metrics are at URL() + "/metrics".
func (c *Console) URL() string { return c.url }

// Wait returns once the console has stopped.
func (c *Console) Wait() error { return c.tasks.Wait() }

// Close stops the console, and waits for that.
func (c *Console) Close() error {
	c.stop()
	return c.Wait()
}
