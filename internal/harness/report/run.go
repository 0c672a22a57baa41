// Package report draws a simulator run as one self-contained HTML page, for a
// reader who has not seen the paper. The page has no script and loads nothing.
package report

import (
	"time"

	"github.com/ehrshare/ehrshare/events"
	"github.com/ehrshare/ehrshare/internal/harness/metrics"
	"github.com/ehrshare/ehrshare/scheme"
)

// Run is what the simulator knows when a run ends. Every field may be empty.
// All of its text is shown as text. The grants, the versions, the messages of
// each revocation and the progress of re-encryption are worked out from Events.
type Run struct {
	// Name is the scenario's name, which heads the page.
	Name string
	// Summary is an optional sentence under the name, such as a random run's seed and options.
	Summary string

	Verdicts []Verdict
	// Totals are a few headline figures, ready to print: {"Records", "569"}.
	Totals []scheme.Fact
	// Suite is the suite's name, and Parameters is what its Describe returns.
	Suite      string
	Parameters []scheme.Fact

	Steps  []Step         // in the order in which they began
	Events []events.Event // the whole event stream, in order
	Probes []Probe

	Decodings []Decoding
	Metrics   metrics.Run
}

// Verdict is one check. The run passed if every one held.
type Verdict struct {
	Claim  string `json:"claim"` // what was checked: "lab's results for size equal the plaintext answer"
	Held   bool   `json:"held"`
	Detail string `json:"detail"` // the evidence: "569 of 569 records"
}

// Step is one thing that the simulator did.
type Step struct {
	Action     string // the scenario's word: "upload", "grant", "revoke", "compute", "stop"
	Text       string // the step in words: "clinic uploads wdbc.csv"
	Outcome    string // optional: "569 records", "denied"
	Failed     bool   // it did not go as the scenario expected
	Start, End time.Time

	// A step with a Party is also one of the metrics' operations. Its Status is ok or failed, unless it is set.
	Party   string
	Records int
	Status  metrics.Outcome
}

// MaxGuesses is how many records of a Decoding are worth showing.
const MaxGuesses = 4

// Decoding is an institution's attempt to work out whole records from its results.
type Decoding struct {
	Institution, Function string
	Precision             string   // empty if the function has none
	Columns               []string // those that the function weighs
	// Recovered counts the records that were guessed right in all of Columns.
	Recovered, Records int
	Guesses            []Guess // for the first few records
}

// Guess is one record. True and Decoded have a cell for each of the Columns.
type Guess struct {
	ID, Result    string
	True, Decoded []string
}

// MaxSamples is the most samples of one Probe that are drawn.
const MaxSamples = 200

// Probe is a revoked key, applied to the stored ciphertexts with the version check bypassed.
type Probe struct {
	Institution, Function string
	// KeyVersion is the version that the kept key belongs to, and Version that of the ciphertexts.
	KeyVersion, Version uint64
	// Right counts the records that the revoked key got exactly right, out of
	// all the Records that it was tried on, not only the samples.
	Right, Records int
	// ValidKey says whose key gave Sample.Valid: "registry's key" or "lab's key
	// before the revocation". If it is empty, there was none and Valid is not drawn.
	ValidKey string
	Samples  []Sample
}

// Sample is one record's score three ways, as floats that serve only for drawing.
type Sample struct {
	True    float64 // computed from the plaintext
	Valid   float64 // decrypted with a valid key
	Revoked float64 // decrypted with the revoked key; it may be huge
}
