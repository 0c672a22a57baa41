package model

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/schema"
)

var risk = schema.Right{Institution: "lab", Function: "risk"}

func granted(operation string, right schema.Right, version uint64) schema.Event {
	return schema.Granted{Cause: schema.Cause{Operation: operation}, Right: right, Version: version}
}

func bumped(operation string, version uint64, rights ...schema.Right) schema.Event {
	return schema.VersionBumped{Cause: schema.Cause{Operation: operation}, Revoked: rights, Version: version}
}

// story is two uploads, a grant, a computation, a revocation and a denial, one after another.
func story() History {
	stored := Sequence{{1, 0, 10}, {2, 0, 5}}
	return History{
		Uploads: []Upload{{Span{"first", 10, 19}, 1, 10}, {Span{"second", 20, 29}, 2, 5}},
		Changes: []Change{
			{Span: Span{"grant", 30, 39}, Outcome: Done, Operation: "g", Request: Request{Grant: &risk}},
			{Span: Span{"revoke", 50, 59}, Outcome: Done, Operation: "r", Request: Request{Revoke: schema.RevokeRequest{Institutions: []string{"lab"}}}},
		},
		Computes: []Compute{
			{Span: Span{"before", 40, 49}, Outcome: Done, Right: risk, Records: slices.Clone(stored)},
			{Span: Span{"after", 60, 69}, Outcome: Refused, Right: risk},
		},
		Accesses: []Access{{Span: Span{"read", 70, 79}, What: "served", Version: 2}},
		Ledger:   []schema.Event{schema.Enrolled{}, granted("g", risk, 1), bumped("r", 2, risk)},
		Stored:   stored,
	}
}

func broken(h History) (claims []string) {
	for _, f := range Check(h) {
		if len(f.Violations) > 0 {
			claims = append(claims, f.Claim)
		}
	}
	return claims
}

func served(h *History) { h.Computes[1].Outcome, h.Computes[1].Records = Done, h.Stored }

func TestWhatConcurrencyAllows(t *testing.T) {
	for name, change := range map[string]func(*History){
		"nothing overlaps":                    func(*History) {},
		"results while the revocation runs":   func(h *History) { served(h); h.Computes[1].Start = 55 },
		"a denial while the revocation runs":  func(h *History) { h.Computes[1].Span = Span{"", 52, 55} },
		"a denial while the grant runs":       func(h *History) { h.Computes[1].Span = Span{"", 35, 45} },
		"an unanswered revocation lands late": func(h *History) { served(h); h.Changes[1].Outcome, h.Changes[1].End = Unknown, Never },
		"an unanswered revocation lands soon": func(h *History) { h.Changes[1].Outcome, h.Changes[1].End = Unknown, Never },
		"an unanswered revocation never lands": func(h *History) {
			served(h)
			h.Changes[1].Outcome, h.Changes[1].End, h.Ledger = Unknown, Never, h.Ledger[:2]
		},
		"an unanswered upload is half stored":  func(h *History) { h.Uploads[1].End, h.Uploads[1].Records = Never, 9 },
		"an unanswered upload lands late":      func(h *History) { h.Uploads[1].End, h.Computes[0].Records = Never, h.Stored[:1] },
		"a computation breaks off":             func(h *History) { h.Computes[0].Outcome, h.Computes[0].Records = Unknown, Sequence{{1, 0, 4}} },
		"an old version during the revocation": func(h *History) { h.Accesses[0].Start, h.Accesses[0].Version = 55, 1 },
		"an upload is sent again, much later":  func(h *History) { h.Uploads = append(h.Uploads, Upload{Span{"", 80, 89}, 1, 10}) },
		"overlapping uploads interleave": func(h *History) {
			h.Uploads[0].End, h.Stored, h.Computes = 25, Sequence{{1, 0, 4}, {2, 0, 5}, {1, 4, 10}}, nil
		},
	} {
		h := story()
		change(&h)
		assert.Empty(t, broken(h), name)
	}
}

func TestWhatIsCaught(t *testing.T) {
	other := schema.Right{Institution: "registry", Function: "risk"}
	for claim, cases := range map[string]map[string]func(*History){
		ClaimDenied: {
			"results after the revocation returned": served,
			"some results and then a denial":        func(h *History) { h.Computes[1].Records = h.Stored[:1] },
			"results before the grant began":        func(h *History) { h.Computes[0].Span = Span{"", 25, 29} },
			"results of a right never held":         func(h *History) { h.Computes[0].Right = other },
			"a later change shows that an unanswered one had landed": func(h *History) {
				served(h)
				h.Changes[1].Outcome, h.Changes[1].End = Unknown, Never
				h.Changes = append(h.Changes, Change{Span: Span{"", 52, 55}, Outcome: Done, Operation: "o", Request: Request{Grant: &other}})
				h.Ledger = append(h.Ledger, granted("o", other, 2))
			},
		},
		ClaimExact: {
			"a wrong result":            func(h *History) { h.Computes[0].Wrong = 1 },
			"a denial of a held right":  func(h *History) { h.Computes[0].Outcome = Refused },
			"an upload left out":        func(h *History) { h.Computes[0].Records = h.Stored[:1] },
			"a batch left out":          func(h *History) { h.Computes[0].Records[0].To = 5 },
			"records in another order":  func(h *History) { slices.Reverse(h.Computes[0].Records) },
			"records from the future":   func(h *History) { h.Uploads[1].Span = Span{"", 90, 99} },
			"records that are gone now": func(h *History) { h.Uploads[1].End, h.Stored = Never, h.Stored[:1] },
		},
		ClaimUploads: {
			"lost":         func(h *History) { h.Stored = h.Stored[:1] },
			"cut short":    func(h *History) { h.Stored[1].To = 4 },
			"doubled":      func(h *History) { h.Stored = append(h.Stored, h.Stored[1]) },
			"out of order": func(h *History) { slices.Reverse(h.Stored) },
			"made up":      func(h *History) { h.Stored = append(h.Stored, Run{9, 0, 1}) },
		},
		ClaimLedger: {
			"a lost revocation":     func(h *History) { h.Ledger = h.Ledger[:2] },
			"a grant that repeats":  func(h *History) { h.Ledger = append(h.Ledger, granted("g", risk, 2)) },
			"other rights":          func(h *History) { h.Ledger[2] = bumped("r", 2, risk, other) },
			"a version skipped":     func(h *History) { h.Ledger[2] = bumped("r", 3, risk) },
			"refused, and yet made": func(h *History) { h.Changes[1].Outcome = Refused },
			"refused with no cause": func(h *History) { h.Changes[1].Outcome, h.Ledger = Refused, h.Ledger[:2] },
			"against real time":     func(h *History) { h.Changes[1].Span = Span{"", 1, 2} },
		},
		ClaimVersions: {"an old version": func(h *History) { h.Accesses[0].Version = 1 }},
	} {
		for name, change := range cases {
			h := story()
			change(&h)
			assert.Contains(t, broken(h), claim, name)
		}
	}
}

// honest has a correct system do one thing at each moment, while its callers see
// spans that reach far to either side, and sometimes no outcome.
func honest(r *rand.Rand) (h History) {
	held, version := map[schema.Right]bool{}, uint64(1)
	for i := range 60 {
		moment := int64(1000 + 10*i)
		span := Span{fmt.Sprint(i), moment - 1 - r.Int64N(80), moment + 1 + r.Int64N(80)}
		right := schema.Right{Institution: fmt.Sprint(r.IntN(2)), Function: fmt.Sprint(r.IntN(2))}
		unanswered, lands := r.IntN(5) == 0, r.IntN(2) == 0
		switch kind := r.IntN(5); kind {
		case 0, 1:
			c := Change{Span: span, Operation: span.Step, Outcome: Refused, Request: Request{Revoke: schema.RevokeRequest{Rights: []schema.Right{right}}}}
			if kind == 0 {
				c.Request = Request{Grant: &right}
			}
			if held[right] != (kind == 0) && (lands || !unanswered) {
				c.Outcome, held[right] = Done, kind == 0
				entry := granted(c.Operation, right, version)
				if kind == 1 {
					version++
					entry = bumped(c.Operation, version, right)
				}
				h.Ledger = append(h.Ledger, entry)
			}
			if unanswered {
				c.Outcome, c.End = Unknown, Never
			}
			h.Changes = append(h.Changes, c)
		case 2:
			if lands || !unanswered {
				h.Stored = append(h.Stored, Run{i, 0, 3})
			}
			if unanswered {
				span.End = Never
			}
			h.Uploads = append(h.Uploads, Upload{span, i, 3})
		default:
			c := Compute{Span: span, Right: right, Outcome: Refused}
			if held[right] {
				c.Outcome, c.Records = Done, slices.Clone(h.Stored)
			}
			h.Computes, h.Accesses = append(h.Computes, c), append(h.Accesses, Access{Span: span, What: "served", Version: version})
		}
	}
	return h
}

func TestACorrectSystemIsNeverBlamed(t *testing.T) {
	for seed := range uint64(1000) {
		for _, f := range Check(honest(rand.New(rand.NewPCG(seed, 0)))) {
			require.Empty(t, f.Violations, "seed %d", seed)
		}
	}
}
