package sim

import (
	"cmp"
	"context"
	"errors"
	"path/filepath"

	"github.com/ehrshare/ehrshare/client"
	"github.com/ehrshare/ehrshare/internal/web"
	"github.com/ehrshare/ehrshare/schema"
)

// This file lets people into a run.

// invite says how to attach a consumer.
func (s *Simulation) invite(ctx context.Context) error {
	if err := s.Network.Enroll(ctx, Observer, schema.RoleObserver); err != nil {
		return err
	}
	folder, err := filepath.Abs(s.Network.Layout.Party(Observer))
	if err != nil {
		return err
	}
	s.Printf("Broker:   %s\nObserver: %s\n", s.Network.Brokers.URL(), folder)
	if s.Options.Live {
		if err := s.serveConsole(ctx, folder); err != nil {
			return err
		}
	}
	s.Printf("\n")
	if !s.Options.Pause {
		return nil
	}
	s.Printf("Press Enter for the first step.\n")
	entered := make(chan struct{})
	go func() {
		defer close(entered)
		for key := make([]byte, 1); key[0] != '\n'; {
			if _, err := s.Options.Stdin.Read(key); err != nil {
				return
			}
		}
	}()
	select {
	case <-entered:
	case <-ctx.Done():
	}
	return ctx.Err()
}

func (s *Simulation) serveConsole(ctx context.Context, folder string) error {
	observer := client.New(client.Config{Dir: folder})
	// The page is most wanted when a run has broken off, so it outlives ctx.
	console, err := web.Start(context.WithoutCancel(ctx), web.Config{Client: observer, Listen: cmp.Or(s.Options.Listen, "127.0.0.1:0")})
	if err != nil {
		return errors.Join(err, observer.Close())
	}
	s.closeConsole = func() {
		_ = errors.Join(console.Close(), observer.Close()) // the run's outcome is settled
	}
	s.Printf("Console:  %s\n", console.URL())
	return nil
}

// stayOpen hands the holders' and the institutions' folders over, which their agents have locked, and waits for ctx.
func (s *Simulation) stayOpen(ctx context.Context) {
	for name, role := range s.Network.Parties() {
		if role == schema.RoleHolder || role == schema.RoleInstitution {
			s.Network.Stop(name)
		}
	}
	root, _ := filepath.Abs(string(s.Network.Layout)) // it has been made, so it has a path
	s.Printf("\nThe deployment stays up at %s. Press Ctrl-C to end it.\n", s.Network.Brokers.URL())
	s.Printf("Its folders are free for the ehrshare command: --dir %s\n", root)
	<-ctx.Done()
}
