package flow

import (
	"context"
	"sync"
	"time"
)

const (
	// diagnoseAfter is how long an exchange fails before its cause is looked for. Most elections are over by then.
	diagnoseAfter = 5 * time.Second
	// diagnosisLasts is how long a finding stands, and also how long the search for one may take.
	diagnosisLasts = 2 * time.Second
)

// diagnosis finds out why a connection's exchanges keep failing, for all of them at once.
type diagnosis struct {
	find func(context.Context) error

	mu      sync.Mutex
	finding error // nil if the broker was not found to be full
	made    time.Time
	busy    bool
	link    uint64 // the one on which the finding was made
}

// DiagnoseWith sets how to tell a full cluster, which falls silent, from one that is down.
// find returns the refusal, or nil if it has found none. Call this before the Pacer is used.
func (p *Pacer) DiagnoseWith(find func(context.Context) error) { p.diagnosis.find = find }

// Diagnose returns the limit behind an exchange that has been failing for some time, or nil if none is found.
func Diagnose(ctx context.Context, failing time.Duration) error {
	pacer := pacerOf(ctx)
	if pacer == nil || pacer.diagnosis.find == nil {
		return nil
	}
	d := &pacer.diagnosis
	due, finding := d.begin(failing, pacer.link())
	if !due {
		return finding
	}
	ctx, cancel := context.WithTimeout(ctx, diagnosisLasts)
	defer cancel()
	finding = d.find(ctx)
	d.end(finding)
	return finding
}

// link numbers the times that the connection has been made, from 1. It is 0 while the connection is lost.
func (p *Pacer) link() uint64 {
	if !p.nc.IsConnected() {
		return 0
	}
	return p.nc.Stats().Reconnects + 1
}

// begin reports whether the caller is to search now, and returns the last finding.
func (d *diagnosis) begin(failing time.Duration, link uint64) (due bool, finding error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	// A broker that has been restarted may have a new limit.
	if link != d.link || time.Since(d.made) > diagnoseAfter {
		d.finding = nil
	}
	d.link = link
	suspected := d.finding != nil || failing >= diagnoseAfter
	due = suspected && !d.busy && time.Since(d.made) >= diagnosisLasts
	if due {
		d.busy = true
	}
	return due, d.finding
}

func (d *diagnosis) end(finding error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.finding = finding
	d.made = time.Now()
	d.busy = false
}
