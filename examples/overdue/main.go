// Command overdue raises an alert when a revocation has not completed in time.
// Until it has, some records are kept from the revoked key only by the cloud's refusal.
//
//	go run ./examples/overdue -dir OBSERVER_FOLDER -within 10m
package main

import (
	"context"
	"flag"
	"log"
	"os"
	"os/signal"
	"slices"
	"syscall"
	"time"

	"github.com/ehrshare/ehrshare/events"
	"github.com/ehrshare/ehrshare/schema"
)

func main() {
	var cfg events.Config
	flag.StringVar(&cfg.Dir, "dir", ".", "an observer's `folder`")
	flag.StringVar(&cfg.URL, "url", "", "the broker's `address`, if not the one in the folder")
	within := flag.Duration("within", 10*time.Minute, "how long a revocation may take")
	flag.Parse()

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := watch(ctx, cfg, *within, log.New(os.Stdout, "", log.LstdFlags))
	stop()
	if err != nil {
		log.Fatal(err)
	}
}

// revocation is one that has yet to complete.
type revocation struct {
	schema.VersionBumped
	began time.Time
	alarm *time.Timer
}

type watcher struct {
	within time.Duration
	out    *log.Logger
	open   []*revocation
}

// watch takes no durable name: it reads from the start, and so after a restart
// it knows again which revocations are open.
func watch(ctx context.Context, cfg events.Config, within time.Duration, out *log.Logger) error {
	cfg.Kinds = []schema.Kind{schema.KindVersionBumped, schema.KindReencryptionCompleted}
	sub, err := events.Subscribe(ctx, cfg)
	if err != nil {
		return err
	}
	defer sub.Close()

	w := &watcher{within: within, out: out}
	// No alarm is set while catching up, since an old revocation's completion may be the next event.
	for event, err := range sub.Stored(ctx) {
		if err != nil {
			return err
		}
		w.note(event)
	}
	out.Printf("watching; open revocations: %d", len(w.open))
	w.setAlarms()
	for event, err := range sub.All(ctx) {
		if err != nil {
			return err
		}
		w.note(event)
		w.setAlarms()
	}
	return nil
}

func (w *watcher) note(event events.Event) {
	switch e := event.Payload.(type) {
	case schema.VersionBumped:
		w.open = append(w.open, &revocation{VersionBumped: e, began: event.Time})
	case schema.ReencryptionCompleted:
		// One completion covers every earlier version.
		w.open = slices.DeleteFunc(w.open, func(r *revocation) bool {
			done := r.Version <= e.Version
			if done && r.alarm != nil && !r.alarm.Stop() {
				w.out.Printf("RESOLVED version %d completed after %v", r.Version, event.Time.Sub(r.began))
			}
			return done
		})
	}
}

func (w *watcher) setAlarms() {
	for _, r := range w.open {
		if r.alarm == nil {
			r.alarm = time.AfterFunc(time.Until(r.began.Add(w.within)), func() {
				w.out.Printf("ALERT version %d, which revokes %q, has not completed within %v", r.Version, r.Revoked, w.within)
			})
		}
	}
}
