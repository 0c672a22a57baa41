package web

import (
	"slices"
	"time"

	"github.com/ehrshare/ehrshare/events"
	"github.com/ehrshare/ehrshare/schema"
)

const (
	findingsPerPage = 4
	// kindIneffective is the finding that comes with a revocation, and not with a grant.
	kindIneffective schema.FindingKind = "ineffective"
)

// finding is something that the guard said of a right, when it was granted or revoked.
type finding struct {
	schema.Right
	Kind    schema.FindingKind `json:"kind"`
	Time    time.Time          `json:"time"`
	Forced  bool               `json:"forced"`
	Columns excerpt[string]    `json:"columns"`
	Rebuilt string             `json:"rebuilt,omitempty"`
	From    excerpt[string]    `json:"from"`
	// Stands is false once the rights that it rests on have changed. Results from before are still known.
	Stands bool `json:"stands"`

	entry uint64
	from  []string
}

type findings []*finding

func (all *findings) add(event events.Event) {
	note := func(right schema.Right, f schema.Finding, forced bool) {
		*all = append(*all, &finding{
			Right: right, Kind: f.Kind, Time: event.Time, Forced: forced, Columns: firstFew(f.Columns), Rebuilt: f.Function, From: firstFew(f.From),
			entry: event.Entry, from: f.From,
		})
	}
	switch e := event.Payload.(type) {
	case schema.Granted:
		for _, f := range e.Findings {
			note(e.Right, f, e.Forced)
		}
		// Release 1 wrote no findings, only the columns that a forced grant exposes.
		if len(e.Findings) == 0 && len(e.Exposes) > 0 {
			note(e.Right, schema.Finding{Kind: schema.FindingExposed, Columns: e.Exposes}, e.Forced)
		}
	case schema.VersionBumped:
		for _, i := range e.Ineffective {
			note(i.Right, schema.Finding{Kind: kindIneffective, Function: i.Function, From: i.Through}, false)
		}
	}
}

func (f *finding) stands(r *rights) bool {
	if f.Kind == kindIneffective && r.holds(f.Right) || f.Kind != kindIneffective && r.held[f.Right] != f.entry {
		return false
	}
	return !slices.ContainsFunc(f.from, func(function string) bool {
		return !r.holds(schema.Right{Institution: f.Institution, Function: function})
	})
}

// standing counts the findings that stand, and lists the revocations among them, each once.
func (all findings) standing(r *rights) (count int, ineffective []*finding) {
	listed := map[schema.Right]bool{}
	for _, f := range slices.Backward(all) {
		if !f.stands(r) {
			continue
		}
		count++
		if f.Kind == kindIneffective && !listed[f.Right] {
			listed[f.Right], ineffective = true, append(ineffective, f)
		}
	}
	return count, ineffective
}

// rows has those that stand first, and the newest first among them.
func (all findings) rows(r *rights, offset int) excerpt[finding] {
	ordered := func(yield func(*finding) bool) {
		for _, stands := range []bool{true, false} {
			for _, f := range slices.Backward(all) {
				if f.stands(r) == stands && !yield(f) {
					return
				}
			}
		}
	}
	return cut(ordered, offset, findingsPerPage, func(f *finding) finding {
		row := *f
		row.Stands = f.stands(r)
		return row
	})
}
