package model

import (
	"fmt"
	"slices"

	"github.com/ehrshare/ehrshare/schema"
)

// This file judges records that change. It looks for no single order of the changes. For each
// row it asks what must have taken it away, and what may have; so it blames nothing that some order explains.

// Shape is what an upload is, besides its size. Its first Fresh rows have names of their own, and
// the rest take those of the upload Over, from its first. Without Over, all have their own.
type Shape struct {
	Holder      string
	How         schema.Edit // empty to append
	AllowErased bool
	Over, Fresh int
}

// Name is an identifier: that of one record of one upload.
type Name struct{ Upload, Record int }

// Name is the identifier of a row of the upload with this number.
func (s Shape) Name(upload, row int) Name {
	if s.Over == 0 || row < s.Fresh {
		return Name{upload, row}
	}
	return Name{s.Over, row - s.Fresh}
}

// Erasure is one attempt to erase Names, or an Upload, or with neither all of a holder's records.
type Erasure struct {
	Span    // it ends Never unless it was answered
	Outcome Outcome
	Holder  string
	Names   Run
	Upload  int
}

// Served is the records that the cloud gave away to a direct read.
type Served struct {
	Span
	Records Sequence
}

func (e Erasure) reach() reach[Name] {
	if e.Names == (Run{}) {
		return erasureReach[Name](e.Holder, e.Upload, nil)
	}
	return erasureReach(e.Holder, 0, e.Names.has)
}

func (r Run) has(n Name) bool { return n.Upload == r.Upload && r.From <= n.Record && n.Record < r.To }

// Revised reports whether anything was to be erased, updated or replaced.
func (h History) Revised() bool {
	return len(h.Erasures) > 0 || slices.ContainsFunc(h.Uploads, func(u Upload) bool { return h.Shapes[u.Number].How != "" })
}

// closedBy is when whole batches must have stopped being served.
func (h History) closedBy() int64 {
	by := int64(Never)
	for _, e := range h.Erasures {
		if e.Outcome == Done {
			by = min(by, e.End)
		}
	}
	for _, u := range h.Uploads {
		if h.Shapes[u.Number].How != "" {
			by = min(by, u.End)
		}
	}
	if h.Closed {
		return 0
	}
	return by
}

// act is an erasure, or all attempts at one upload, as far as they had begun when a view ended.
type act struct {
	Shape
	Span            // from the first start to the last end
	number, records int
	reach           reach[Name]
	// done says that it had certainly taken effect for the view, and at a moment after since.
	done  bool
	since int64
	// undone says that it had certainly not.
	undone bool
}

// view is what one reader can have seen, and what it did see.
type view struct {
	Span
	acts []*act
	rows map[int][]bool // by upload
}

func newView(h History, span Span, records Sequence) *view {
	v := &view{Span: span, rows: map[int][]bool{}}
	uploads := map[int]*act{}
	for _, u := range h.Uploads {
		if u.Start > span.End {
			continue
		}
		a := uploads[u.Number]
		if a == nil {
			a = &act{Shape: h.Shapes[u.Number], Span: u.Span, number: u.Number, records: u.Records}
			a.reach = uploadReach(a.Holder, a.How, a.brings)
			uploads[u.Number] = a
			v.rows[u.Number] = make([]bool, u.Records)
			v.acts = append(v.acts, a)
		}
		a.Start, a.End = min(a.Start, u.Start), max(a.End, u.End)
		if u.End < span.Start {
			a.done = true
			a.since = max(a.since, u.Start)
		}
	}
	for _, e := range h.Erasures {
		if e.Start < span.End && e.Outcome != Refused {
			v.acts = append(v.acts, &act{Span: e.Span, reach: e.reach(), done: e.End < span.Start, since: e.Start})
		}
	}
	for _, run := range records {
		for row := run.From; row < min(run.To, len(v.rows[run.Upload])); row++ {
			v.rows[run.Upload][row] = true
		}
	}
	return v
}

// brings reports whether an upload has a row with a name.
func (a *act) brings(name Name) bool {
	if a.Over == 0 {
		return Run{a.number, 0, a.records}.has(name)
	}
	return Run{a.number, 0, min(a.Fresh, a.records)}.has(name) || Run{a.Over, 0, a.records - a.Fresh}.has(name)
}

// takes reports whether the act takes a row of an upload away, if it finds it stored.
func (a *act) takes(u *act, row int) bool {
	return a != u && a.reach.takes(u.Holder, u.number, u.Name(u.number, row))
}

// revises reports whether the act is an erasure, an update or a replacement.
func (a *act) revises() bool { return a.reach.holder != "" }

// suspects are the acts that may have taken a row away.
func (v *view) suspects(u *act, row int) (suspects []*act) {
	for _, a := range v.acts {
		if !a.undone && a.takes(u, row) && (a.End > u.Start || a.reach.keepsOut(u.AllowErased)) {
			suspects = append(suspects, a)
		}
	}
	return suspects
}

// taker is an act that must have taken a row away, or nil.
func (v *view) taker(u *act, row int) *act {
	for _, a := range v.acts {
		if !a.done || !a.takes(u, row) {
			continue
		}
		// An update that leaves a withdrawn row out replaces nothing with it.
		spared := a.How == schema.EditUpdate && slices.ContainsFunc(v.acts, func(w *act) bool { return w.reach.withdraws && w.takes(u, row) })
		if a.reach.keepsOut(u.AllowErased) || u.End < a.since && !spared {
			return a
		}
	}
	return nil
}

// stray says which row is there that must be gone, and counts those that must be.
func (v *view) stray() (problem string, gone int) {
	for _, u := range v.acts {
		for row, seen := range v.rows[u.number] {
			if a := v.taker(u, row); a != nil && seen {
				return fmt.Sprintf("it has record %d of %s, in spite of %s", row+1, u.Step, a.Step), gone
			} else if a != nil {
				gone++
			}
		}
	}
	return "", gone
}

// infer marks as done each change of which a complete view shows any part, and says which row is missing for no reason.
func (v *view) infer() (problem string) {
	for _, a := range v.acts {
		if !a.done && a.revises() { // it cannot have happened if a row is there that it would have taken
			a.done = true
			a.since = a.Start
			contradiction, _ := v.stray()
			a.done = false
			a.undone = contradiction != ""
		}
	}
	more := true
	conclude := func(a *act) {
		if !a.done {
			a.done = true
			a.since = a.Start
			more = true
		}
	}
	for more {
		more = false
		for _, u := range v.acts {
			if u.How != "" && slices.Contains(v.rows[u.number], true) {
				conclude(u)
			}
			for row, seen := range v.rows[u.number] {
				if seen || !u.done {
					continue
				}
				switch suspects := v.suspects(u, row); len(suspects) {
				case 0:
					return fmt.Sprintf("it lacks record %d of %s, which nothing can have taken away", row+1, u.Step)
				case 1:
					conclude(suspects[0])
				}
			}
		}
	}
	return ""
}

// holds reports whether a holder has a name all through the view.
func (v *view) holds(holder string, name Name) bool {
	return slices.ContainsFunc(v.acts, func(u *act) bool {
		row := name.Record
		if u.Over == name.Upload {
			row += u.Fresh
		}
		return u.done && u.Holder == holder && row < u.records && u.Name(u.number, row) == name && len(v.suspects(u, row)) == 0
	})
}

func checkErasures(h History) (erased, whole Finding) {
	erased.Claim, whole.Claim = ClaimErased, ClaimWhole
	var gone, complete, racing int
	judge := func(span Span, records Sequence, isComplete bool) {
		v := newView(h, span, records)
		problem, absent := v.stray()
		if problem != "" {
			erased.Violate("%s: %s", span.Step, problem)
		}
		if problem != "" || !isComplete {
			return
		}
		gone = max(gone, absent)
		complete++
		if slices.ContainsFunc(v.acts, func(a *act) bool { return !a.done && a.End != Never && a.revises() }) {
			racing++
		}
		problem = v.infer()
		if problem == "" {
			problem, _ = v.stray()
		}
		if problem != "" {
			whole.Violate("%s: %s", span.Step, problem)
		}
	}
	for _, c := range h.Computes {
		judge(c.Span, c.Records, c.Outcome == Done)
	}
	for _, s := range h.Served {
		judge(s.Span, s.Records, false)
	}
	judge(Span{Step: "the final storage", Start: Never - 1, End: Never}, h.Stored, true)
	for _, e := range h.Erasures {
		if e.Outcome == Refused && !missesAName(h, e) {
			whole.Violate("%s was told of an unknown identifier, though all were stored", e.Step)
		}
	}
	erased.Evidence = fmt.Sprintf("%d erased or left out; %d direct reads tried", gone, len(h.Served))
	whole.Evidence = fmt.Sprintf("%d complete views, of which %d raced a change", complete, racing)
	return erased, whole
}

func missesAName(h History, e Erasure) bool {
	v := newView(h, e.Span, nil)
	for record := e.Names.From; record < e.Names.To; record++ {
		if !v.holds(e.Holder, Name{e.Names.Upload, record}) {
			return true
		}
	}
	return false
}

// checkOrder is for records that can be erased, and so have gaps. A repeat may store an upload anew, at any of its attempts.
func checkOrder(h History, span Span, records Sequence) (problem string) {
	uploads, next := map[int]*act{}, map[int]int{}
	for _, a := range newView(h, span, nil).acts {
		uploads[a.number] = a
	}
	var latest Span // of the uploads so far, the one that began last
	for _, run := range records {
		switch u := uploads[run.Upload]; {
		case u == nil || run.To > u.records:
			return "it has records that nobody had uploaded"
		case run.From < next[run.Upload]:
			return fmt.Sprintf("records of %s are doubled or out of order", u.Step)
		case u.End < latest.Start:
			return fmt.Sprintf("%s was acknowledged before %s began, and comes after it", u.Step, latest.Step)
		case u.Start > latest.Start:
			latest = u.Span
		}
		next[run.Upload] = run.To
	}
	return ""
}
