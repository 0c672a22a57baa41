package main

import (
	"context"
	"log"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ehrshare/ehrshare/ehrtest"
	"github.com/ehrshare/ehrshare/events"
	"github.com/ehrshare/ehrshare/schema"
)

type lines chan string

func (l lines) Write(line []byte) (int, error) {
	l <- string(line)
	return len(line), nil
}

func (l lines) expect(t *testing.T, prefix string) {
	t.Helper()
	select {
	case line := <-l:
		if !strings.HasPrefix(line, prefix) {
			t.Fatalf("got %q, want %q", line, prefix)
		}
	case <-time.After(time.Minute):
		t.Fatalf("%q never came", prefix)
	}
}

func TestAgainstALiveDeployment(t *testing.T) {
	d := ehrtest.Start(t, ehrtest.Config{Functions: map[string]ehrtest.Weights{"risk": {"age": "0.5", "bmi": "2", "ldl": "1"}}})
	d.Upload("clinic", "age,bmi,ldl\n60,25.5,3\n")
	for _, institution := range []string{"past", "before", "after"} {
		d.Grant(institution, "risk")
	}
	d.Revoke("past")
	d.WaitReencrypted()
	hold := d.HoldWorkers(0)
	d.Revoke("before")

	ctx, stop := context.WithCancel(t.Context())
	cfg, out, done := d.Observer("pager"), make(lines, 16), make(chan error, 1)
	go func() { done <- watch(ctx, cfg, time.Millisecond, log.New(out, "", 0)) }()
	out.expect(t, "watching; open revocations: 1")
	out.expect(t, `ALERT version 3, which revokes [{"before" "risk"}]`)
	d.Revoke("after")
	out.expect(t, "ALERT version 4")
	hold.Release()
	out.expect(t, "RESOLVED version 3")
	out.expect(t, "RESOLVED version 4")
	stop()
	if err := <-done; err != nil {
		t.Error(err)
	}
}

func TestARevocationInTimeRaisesNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		out := make(lines, 16)
		w := &watcher{within: time.Hour, out: log.New(out, "", 0)}
		w.note(events.Event{Time: time.Now(), Payload: schema.VersionBumped{Version: 2}})
		w.setAlarms()
		time.Sleep(59 * time.Minute)
		w.note(events.Event{Time: time.Now(), Payload: schema.ReencryptionCompleted{Version: 2}})
		time.Sleep(time.Hour)
		if len(out) > 0 {
			t.Error(<-out)
		}
	})
}
