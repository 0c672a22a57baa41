package copies

import "cmp"

// This file decides when a copy starts work, and which of two goes on.

// answer is what comes of asking once who is at work.
type answer int

const (
	rival   answer = iota // another copy is
	nobody                // the broker says that no copy listens
	silence               // one listens, and has not answered: it is paused or slow, or its machine is gone
	offline               // this copy cannot reach the broker, and so knows nothing
)

// A copy starts work when the answers since the last sign of a rival weigh enough. They are
// counted, and not timed, so that a pause of the copy that asks does not pass for its rival's.
const (
	enough = 10
	// Silence takes ten seconds, since a slow link holds an answer up for several.
	weightOfSilence = 1
	// Nobody takes three, in which a rival that has lost its node of a cluster has found another.
	weightOfNobody = 3
)

// wait follows the answers that a copy gets before it starts work.
type wait struct {
	metRival bool
	weight   int
}

// over takes the next answer, and reports whether the copy may start work.
func (w *wait) over(a answer) bool {
	switch a {
	case rival:
		w.metRival = true
		w.weight = 0
	case offline:
		w.weight = 0
	case silence:
		w.weight += weightOfSilence
	case nobody:
		if !w.metRival {
			return true
		}
		w.weight += weightOfNobody
	}
	return w.weight >= enough
}

// tookOver reports whether the wait has ended by giving up on another copy.
func (w *wait) tookOver() bool { return w.weight >= enough }

// claim is what a copy at work says of itself. Its times are in Unix milliseconds, by its
// own clock. A wrong clock can change which copy goes on, but both come to the same verdict.
type claim struct {
	Copy     string `json:"copy"` // a random name; empty in the question of a copy that is not at work
	Started  int64  `json:"started"`
	TookOver int64  `json:"took_over,omitempty"`
}

// outranks reports whether c goes on when both copies are at work. One that has taken
// over stays, so that the copy which it gave up on does not come back. Otherwise the older stays.
func (c claim) outranks(other claim) bool {
	return cmp.Or(
		cmp.Compare(c.TookOver, other.TookOver),
		cmp.Compare(other.Started, c.Started),
		cmp.Compare(c.Copy, other.Copy),
	) > 0
}
