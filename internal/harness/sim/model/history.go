// Package model says what a deployment should do. It does no I/O of its own, and
// shares no code with the agents whose work it judges.
//
// Rights and Records are the sequential model: what holds after requests, uploads and
// erasures that are made one at a time. A scenario is rehearsed on them, and checked against them.
//
// Check judges a History of overlapping operations by the same rules. An operation takes
// effect at some moment between its start and its end. One whose caller never learnt the
// outcome may take effect at any later moment, or never. The final ledger and the final storage
// say in which order things happened, and that order must agree with what callers saw.
package model

import (
	"fmt"
	"math"

	"github.com/ehrshare/ehrshare/schema"
)

// Never is the end of a write whose outcome is unknown.
const Never = math.MaxInt64

// Span is when one step ran, on a counter that all steps share.
type Span struct {
	Step       string // names it in a finding
	Start, End int64
}

// Outcome is what a caller was told.
type Outcome int

// The outcomes.
const (
	Unknown Outcome = iota
	Done
	// Refused is a denied computation, a revocation of a right that is not held,
	// or a grant of one that is.
	Refused
)

// Change is a Request as its caller saw it.
type Change struct {
	Span
	Request
	Outcome   Outcome
	Operation string
	// KeysEnd, if set, is the Operation that ends the keys with which the change was asked for.
	KeysEnd string
}

// Removal is the Operation of a party's removal.
func Removal(party string) string { return "the removal of " + party }

// Rekeying is the Operation of a party's nth rekey.
func Rekeying(party string, n int) string { return fmt.Sprintf("rekey %d of %s", n, party) }

// Upload is one attempt at an upload. Attempts with one number have the same records.
type Upload struct {
	Span            // it ends Never unless it was acknowledged
	Number, Records int
}

// Run is the records of one upload from From up to, and not including, To.
type Run struct{ Upload, From, To int }

// Sequence is records in order. Its runs are as long as they can be.
type Sequence []Run

// Add appends one record.
func (s *Sequence) Add(upload, record int) {
	if n := len(*s); n > 0 && (*s)[n-1].Upload == upload && (*s)[n-1].To == record {
		(*s)[n-1].To++
		return
	}
	*s = append(*s, Run{upload, record, record + 1})
}

// Len counts the records.
func (s Sequence) Len() (records int) {
	for _, run := range s {
		records += run.To - run.From
	}
	return records
}

// Compute is a computation, with whatever results it gave before it ended.
type Compute struct {
	Span
	Outcome Outcome
	Right   schema.Right
	Records Sequence
	Wrong   int // results that differ from the plaintext answer
}

// Access is a request made straight to the cloud, to see whom it serves and which versions it deals in.
type Access struct {
	Span                 // of a read that was held inside the cloud, it starts at the release
	Right   schema.Right // that a read claimed
	Whole   bool         // a read did not ask for a projection
	Denied  bool         // it was refused as not allowed, and not for its version
	What    string       // "served" or "accepted"
	Version uint64       // of what the cloud served or accepted; 0 if it refused
}

// History is all that was seen of a run.
type History struct {
	Changes  []Change
	Uploads  []Upload
	Shapes   map[int]Shape // by upload
	Erasures []Erasure
	Served   []Served
	Computes []Compute
	Accesses []Access
	// Closed says that whole batches were never to be served.
	Closed bool
	// Earlier counts the versions that had begun after the first when the history did, and Held has the rights then.
	Earlier uint64
	Held    []schema.Right

	// Ledger and Stored were read after every operation above had ended.
	Ledger []schema.Event // the entries in order
	Stored Sequence       // the records that count
}

// Finding is the judgement on one claim.
type Finding struct {
	Claim      string
	Evidence   string // what was checked
	Violations []string
}

// Violate adds a violation.
func (f *Finding) Violate(format string, args ...any) {
	f.Violations = append(f.Violations, fmt.Sprintf(format, args...))
}

// The claims that Check judges.
const (
	ClaimLedger   = "each acknowledged grant and revocation is in the ledger once, in order"
	ClaimUploads  = "each acknowledged upload is stored once, in order"
	ClaimDenied   = "a computation without the right is denied"
	ClaimExact    = "a computation with the right is exact, or within its precision, on every record"
	ClaimReads    = "the cloud itself denies a read without the right"
	ClaimVersions = "no old version is served or accepted once a revocation has returned"
	// These two are judged only of a history that is Revised.
	ClaimErased = "no record is served once its erasure has returned, and none that is withdrawn comes back"
	ClaimWhole  = "a computation sees all of a change or none of it, and every record that is left"
)

// Check judges the history.
func Check(h History) []Finding {
	ledger, ledgerFinding := checkLedger(h)
	uploads, uploadFinding := checkStorage(h)
	denied, exact := checkComputes(h, ledger, uploads)
	findings := []Finding{ledgerFinding, uploadFinding, denied, exact, checkReads(h, ledger), checkAccesses(h, ledger)}
	if h.Revised() {
		erased, whole := checkErasures(h)
		findings = append(findings, erased, whole)
	}
	return findings
}

func checkComputes(h History, l timeline, uploads map[int]Upload) (denied, exact Finding) {
	denied.Claim, exact.Claim = ClaimDenied, ClaimExact
	var mustDeny, complete, racing, results int
	for _, c := range h.Computes {
		states := l.during(c.Span)
		held := states.everHolds(c.Right)
		lacked := states.everLacks(c.Right)
		switch {
		case !held && (c.Outcome == Done || len(c.Records) > 0):
			denied.Violate("%s: %s got results of %s, which it did not hold at any moment", c.Step, c.Right.Institution, c.Right.Function)
		case !lacked && c.Outcome == Refused:
			exact.Violate("%s: %s was denied %s, which it held all along", c.Step, c.Right.Institution, c.Right.Function)
		case !held && c.Outcome == Refused:
			mustDeny++
		case held && lacked:
			racing++
		}
		if c.Wrong > 0 {
			exact.Violate("%s: %d results of %s's %s are wrong", c.Step, c.Wrong, c.Right.Institution, c.Right.Function)
		}
		if problem := checkRecords(c, h, uploads); problem != "" {
			exact.Violate("%s: %s", c.Step, problem)
		}
		if c.Outcome == Done {
			complete++
		}
		results += c.Records.Len()
	}
	denied.Evidence = fmt.Sprintf("%d denied; %d more raced a change of their own right", mustDeny, racing)
	exact.Evidence = fmt.Sprintf("%d complete, with %d results", complete, results)
	return denied, exact
}

func checkReads(h History, l timeline) Finding {
	f := Finding{Claim: ClaimReads}
	var never, lost, closed int
	closedBy := h.closedBy()
	for _, a := range h.Accesses {
		switch {
		case a.Right == schema.Right{}:
		case l.during(a.Span).everHolds(a.Right):
			if a.Whole && closedBy <= a.Start {
				closed++
				if !a.Denied {
					f.Violate("%s: %s was not denied a whole batch, though those reads are closed", a.Step, a.Right.Institution)
				}
			}
		case !a.Denied:
			f.Violate("%s: %s was not denied a read for %s, which it did not hold at any moment", a.Step, a.Right.Institution, a.Right.Function)
		case l.during(Span{End: a.End}).everHolds(a.Right):
			lost++
		default:
			never++
		}
	}
	f.Evidence = fmt.Sprintf("%d for a right that was lost, and %d for one never held", lost, never)
	if closedBy != Never {
		f.Evidence += fmt.Sprintf("; %d more for a whole batch", closed)
	}
	return f
}

func checkAccesses(h History, l timeline) Finding {
	f := Finding{Claim: ClaimVersions, Evidence: fmt.Sprintf("%d tries", len(h.Accesses))}
	for _, a := range h.Accesses {
		if states := l.during(a.Span); a.Version != 0 && a.Version < states[0].version {
			f.Violate("%s: the cloud %s version %d after the revocation that began version %d had returned", a.Step, a.What, a.Version, states[0].version)
		}
	}
	return f
}
