package model

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/ehrshare/ehrshare/schema"
)

func TestAnOperatorsChangeMustComeBeforeTheEndOfItsKeys(t *testing.T) {
	for _, c := range []struct {
		end   Change
		entry schema.Event
	}{
		{Change{Request: Request{Remove: "ann"}, Operation: Removal("ann")}, schema.PartyRemoved{Name: "ann"}},
		{Change{Request: Request{Rekey: "ann"}, Operation: Rekeying("ann", 1)}, schema.PartyRekeyed{Party: schema.Party{Name: "ann"}}},
	} {
		c.end.Span = Span{"end", 10, 19}
		c.end.Outcome = Done
		h := History{Changes: []Change{c.end, {Span: Span{"rotation", 5, Never}, Operation: "r", KeysEnd: c.end.Operation}}}

		h.Ledger = []schema.Event{c.entry}
		assert.Empty(t, broken(h))
		h.Ledger = []schema.Event{bumped("r", 2), c.entry}
		assert.Empty(t, broken(h))
		h.Ledger = []schema.Event{c.entry, bumped("r", 2)}
		assert.Equal(t, []string{ClaimLedger}, broken(h))
	}
}

func TestAWorkersRemovalMustStartAVersion(t *testing.T) {
	h := History{
		Changes: []Change{{Span: Span{"end", 10, 19}, Request: Request{Remove: "w", Role: schema.RoleWorker}, Operation: Removal("w"), Outcome: Done}},
		Ledger:  []schema.Event{schema.PartyRemoved{Name: "w", Role: schema.RoleWorker}},
	}
	assert.Equal(t, []string{ClaimLedger}, broken(h))
	h.Ledger = append(h.Ledger, bumped("", 2))
	assert.Empty(t, broken(h))
}
