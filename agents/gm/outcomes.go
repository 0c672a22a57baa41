package gm

import (
	"maps"
	"time"

	"github.com/ehrshare/ehrshare/internal/transport/rpc"
)

// outcomeLife is as long as a copy of a request can pass the server's check of its challenge.
// A restart ends every challenge, so outcomes need not be stored.
const outcomeLife = 2 * rpc.ChallengeLife

// outcomes remembers, by operation ID, the answers to requests that left no entry in the ledger.
// Without it, a late copy of a grant that changed nothing could undo a revocation made in between.
type outcomes map[string]outcome

type outcome struct {
	err error // nil if the ledger already said what was asked for
	at  time.Time
}

// note records an answer, and forgets those that are too old to be asked for again.
func (o outcomes) note(operation string, err error, now time.Time) {
	maps.DeleteFunc(o, func(_ string, old outcome) bool { return now.Sub(old.at) > outcomeLife })
	o[operation] = outcome{err: err, at: now}
}
