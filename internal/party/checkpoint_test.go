package party

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/ehrshare/ehrshare/internal/ledger"
	"github.com/ehrshare/ehrshare/schema"
)

func TestEveryPartyNotesAVersionAndOnlyThoseThatEnforceRightsNoteAnEntry(t *testing.T) {
	seen := checkpoint{Head: ledger.Link{Number: 5, Hash: "five"}, Version: 2, Upgraded: true}
	later := ledger.Link{Number: 6, Hash: "six"}
	for role, notesEntries := range map[schema.Role]bool{
		schema.RoleCA: true, schema.RoleCloud: true, schema.RoleGM: false, schema.RoleInstitution: false,
	} {
		assert.Equal(t, checkpoint{Head: later, Version: 3, Upgraded: true}, seen.after(later, 3, role), role)
		assert.Equal(t, notesEntries, seen.after(later, 2, role).Head == later, role)
		assert.Equal(t, seen, seen.after(ledger.Link{Number: 4, Hash: "four"}, 1, role), "it never goes back")
	}
}
