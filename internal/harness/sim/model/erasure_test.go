package model

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/ehrshare/ehrshare/schema"
)

// month is an upload of ten rows, a withdrawal of the first two, and an update with one new row and
// the first five names. The computation comes last, and the rows of the update are 1 to 5 for names 0 to 4.
func month() History {
	left := func() Sequence { return Sequence{{1, 5, 10}, {2, 0, 1}, {2, 3, 6}} }
	return History{
		Shapes:   map[int]Shape{1: {Holder: "clinic"}, 2: {Holder: "clinic", How: schema.EditUpdate, Over: 1, Fresh: 1}},
		Uploads:  []Upload{{Span{"january", 10, 19}, 1, 10}, {Span{"february", 40, 49}, 2, 6}},
		Erasures: []Erasure{{Span: Span{"withdrawal", 20, 29}, Outcome: Done, Holder: "clinic", Names: Run{1, 0, 2}}},
		Changes:  []Change{{Span: Span{"grant", 1, 2}, Outcome: Done, Operation: "g", Request: Request{Grant: &risk}}},
		Computes: []Compute{{Span: Span{"compute", 50, 59}, Outcome: Done, Right: risk, Records: left()}},
		Ledger:   []schema.Event{granted("g", risk, 1), schema.ReadsClosed{Version: 2}, bumped("", 2)},
		Stored:   left(),
	}
}

func sees(start int64, records ...Run) func(*History) {
	return func(h *History) { h.Computes[0].Start, h.Computes[0].Records = start, records }
}

func removeLab(entries ...schema.Event) func(*History) {
	return func(h *History) {
		h.Changes = append(h.Changes, Change{Span: Span{"remove", 60, 69}, Outcome: Done, Operation: Removal("lab"), Request: Request{Remove: "lab"}})
		h.Ledger = append(append(h.Ledger, schema.PartyRemoved{Name: "lab"}), entries...)
	}
}

func TestWhatChangesAllow(t *testing.T) {
	for name, change := range map[string]func(*History){
		"nothing overlaps":                        func(*History) {},
		"none of an update that is under way":     sees(45, Run{1, 2, 10}),
		"all of an update that is under way":      func(h *History) { h.Computes[0].Start = 45 },
		"a record while its erasure is under way": sees(25, Run{1, 0, 10}),
		"an unanswered erasure lands":             func(h *History) { h.Erasures[0].Outcome, h.Erasures[0].End = Unknown, Never },
		"a removal takes the rights":              removeLab(bumped("", 3, risk)),
		"erased rows are allowed back": func(h *History) {
			h.Shapes[2] = Shape{Holder: "clinic", How: schema.EditUpdate, Over: 1, Fresh: 1, AllowErased: true}
			h.Stored, h.Computes = Sequence{{1, 5, 10}, {2, 0, 6}}, nil
		},
		"an update spares the rows that it leaves out": func(h *History) {
			h.Shapes[1], h.Erasures[0].Span = Shape{Holder: "clinic", AllowErased: true}, Span{"withdrawal", 3, 5}
			h.Stored, h.Computes = append(Sequence{{1, 0, 2}}, h.Stored...), nil
		},
		"a repeat stores an erased upload anew": func(h *History) {
			h.Erasures[0].Names, h.Uploads[1] = Run{}, Upload{Span{"again", 40, 49}, 1, 10}
			h.Stored, h.Computes = Sequence{{1, 0, 10}}, nil
		},
		"a name that nobody uploaded is unknown": func(h *History) {
			h.Erasures = append(h.Erasures, Erasure{Span: Span{"typo", 60, 69}, Outcome: Refused, Holder: "clinic", Names: Run{1, 9, 11}})
		},
	} {
		h := month()
		change(&h)
		assert.Empty(t, broken(h), name)
	}
}

func TestWhatChangesAreCaughtAt(t *testing.T) {
	erase := func(e Erasure) func(*History) {
		return func(h *History) {
			e.Span, e.Holder = Span{"late", 60, 69}, "clinic"
			h.Erasures = append(h.Erasures, e)
		}
	}
	for claim, cases := range map[string]map[string]func(*History){
		ClaimErased: {
			"an erased record":              sees(35, Run{1, 1, 10}),
			"a replaced record":             sees(50, Run{1, 4, 10}, Run{2, 0, 1}, Run{2, 3, 6}),
			"a withdrawn row comes back":    sees(50, Run{1, 5, 10}, Run{2, 0, 6}),
			"a direct read":                 func(h *History) { h.Served = []Served{{Span{"read", 30, 31}, Sequence{{1, 0, 1}}}} },
			"an erased upload stays":        erase(Erasure{Outcome: Done, Upload: 2}),
			"all is erased, and stays":      erase(Erasure{Outcome: Done}),
			"a replacement spares the rest": func(h *History) { h.Shapes[2] = Shape{Holder: "clinic", How: schema.EditReplace, Over: 1, Fresh: 1} },
		},
		ClaimWhole: {
			"the new rows beside the old":     sees(45, Run{1, 2, 10}, Run{2, 0, 1}, Run{2, 3, 6}),
			"neither the new nor the old":     sees(45, Run{1, 5, 10}),
			"a part of the new rows":          sees(45, Run{1, 5, 10}, Run{2, 3, 6}),
			"half an erasure":                 sees(25, Run{1, 1, 10}),
			"a neighbour is lost":             func(h *History) { h.Stored[0].From = 6 },
			"another holder's erasure counts": func(h *History) { h.Erasures[0].Holder = "other" },
			"a stored name is unknown":        erase(Erasure{Outcome: Refused, Names: Run{1, 3, 7}}),
		},
		ClaimUploads: {
			"doubled":      func(h *History) { h.Stored = append(h.Stored, h.Stored[2]) },
			"out of order": func(h *History) { h.Stored = append(h.Stored[1:], h.Stored[0]) },
			"made up":      func(h *History) { h.Stored = append(h.Stored, Run{9, 0, 1}) },
		},
		ClaimReads: {"a whole batch": func(h *History) { h.Accesses = []Access{{Span: Span{"read", 30, 31}, Right: risk, Whole: true}} }},
		ClaimLedger: {
			"a removal with no version":     removeLab(),
			"a removal that lists no right": removeLab(bumped("", 3)),
			"a version that nothing is for": func(h *History) { h.Ledger = append(h.Ledger, bumped("", 3)) },
			"a grant of what is retired": func(h *History) {
				h.Changes = append(h.Changes, Change{Span: Span{"retire", 0, 1}, Outcome: Done, Operation: "t", Request: Request{Retire: risk.Function}})
				h.Ledger = append([]schema.Event{schema.FunctionRetired{Cause: schema.Cause{Operation: "t"}, Function: risk.Function}}, h.Ledger...)
			},
		},
	} {
		for name, change := range cases {
			h := month()
			change(&h)
			assert.Contains(t, broken(h), claim, name)
		}
	}
}
