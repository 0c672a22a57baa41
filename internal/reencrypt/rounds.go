package reencrypt

import (
	"time"

	"github.com/ehrshare/ehrshare/schema"
)

// This file decides how far a round goes, and when its progress is published.

// maxRoundKeys bounds how long one round keeps the oldest version, and the size of a job.
const maxRoundKeys = 8

// roundKeys is how many versions one round may cover. Every batch goes through
// all their keys, so these must fit the cache, with room for one that a read needs.
func roundKeys(keySize int64) int {
	fit := keyBudget/keySize - 1
	return int(min(max(fit, 1), maxRoundKeys))
}

// eventWait is how long a stored key waits for its event. After that the event is taken for lost.
const eventWait = 5 * time.Second

// keyWait holds a stored update key back until the CA has published
// update-key-issued for it, since consumers expect that before any progress.
type keyWait struct {
	waiting uint64 // the keys up to this version were stored without their events
	since   time.Time
	overdue uint64 // the keys up to this version wait no longer
}

// usable returns the version up to which keys may be used, given those up to which they are announced and stored.
func (w *keyWait) usable(announced, stored uint64, now time.Time) uint64 {
	if now.Sub(w.since) >= eventWait {
		w.overdue = w.waiting
	}
	usable := max(announced, w.overdue)
	if w.waiting <= usable && usable < stored {
		w.waiting = stored
		w.since = now
	}
	return min(usable, stored)
}

// These are the least times between two reports in one round: if a tenth of the work lies between them, and if not.
const (
	reportGap   = 100 * time.Millisecond
	reportEvery = 5 * time.Second
)

// worthReporting keeps progress from flooding the event stream. A round's start and end are always reported.
func worthReporting(now, last schema.ReencryptionProgress, sinceLast time.Duration) bool {
	if now == last {
		return false
	}
	if now.Version != last.Version || now.Done >= now.Total {
		return true
	}
	sameTenth := 10*now.Done/now.Total == 10*last.Done/now.Total
	if sameTenth {
		return sinceLast >= reportEvery
	}
	return sinceLast >= reportGap
}
