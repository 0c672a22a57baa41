package ops

import (
	"context"
	"path/filepath"

	"github.com/ehrshare/ehrshare/internal/deploy"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/schema"
)

// Enroll admits a party. added is false if it was already enrolled with the same keys.
func (a Actor) Enroll(ctx context.Context, p schema.Party) (added bool, err error) {
	req := schema.EnrollRequest{Change: party.NewChange(), Party: p}
	return madeEntry(call(ctx, a, schema.OpEnroll, req))
}

// EnrollFolder admits a party whose keys are in dir, or are made there. It reuses the
// folder of an earlier attempt, and makes none for a name that is taken.
func (a Actor) EnrollFolder(ctx context.Context, dir string, role schema.Role, name string) (p schema.Party, added bool, err error) {
	if deploy.Exists(filepath.Join(dir, party.IdentityFile)) {
		p, err = existingKeys(dir, role, name)
	} else {
		p, err = a.newKeys(ctx, dir, role, name)
	}
	if err != nil {
		return p, false, err
	}
	added, err = a.Enroll(ctx, p)
	return p, added, err
}

// existingKeys reads the public keys in a folder, which must be that of the party named.
func existingKeys(dir string, role schema.Role, name string) (schema.Party, error) {
	folder, err := party.OpenFolder(dir)
	if err != nil {
		return schema.Party{}, err
	}
	id := folder.Identity
	if id.Name != name || id.Role != role {
		return schema.Party{}, schema.ErrConflict.Withf("%s is already the folder of the %s %q; choose another name", dir, id.Role, id.Name)
	}
	return id.Party, nil
}

// newKeys makes the folder of a party whose name the ledger has never had.
func (a Actor) newKeys(ctx context.Context, dir string, role schema.Role, name string) (schema.Party, error) {
	view, err := a.Node.Sync(ctx)
	if err != nil {
		return schema.Party{}, err
	}
	if known, enrolled := view.Party(name); enrolled {
		return schema.Party{}, schema.ErrConflict.Withf("the %s %q is already enrolled, and its keys are not in %s; use its folder, or choose another name", known.Role, known.Name, dir)
	}
	if view.RoleOf(name) != "" {
		return schema.Party{}, schema.ErrConflict.Withf("%q has been removed, and a name is never used again; choose another", name)
	}
	manifest := a.Node.Folder.Manifest()
	return deploy.NewKeys(dir, &manifest, role, name)
}

// Remove shuts a party out, and returns the ledger entry, or 0 if that was done already.
func (a Actor) Remove(ctx context.Context, name string) (entry uint64, err error) {
	req := schema.NameRequest{Change: party.NewChange(), Name: name}
	return entryOf(call(ctx, a, schema.OpRemove, req))
}

// Rekey gives a party new keys, and returns the ledger entry, or 0 if it has these already.
func (a Actor) Rekey(ctx context.Context, p schema.Party) (entry uint64, err error) {
	req := schema.EnrollRequest{Change: party.NewChange(), Party: p}
	return entryOf(call(ctx, a, schema.OpRekey, req))
}

// VersionStartedBy returns the version that the entry of a Remove or a Rekey started, or the zero value if it started none.
func (a Actor) VersionStartedBy(ctx context.Context, entry uint64) (schema.VersionBumped, error) {
	view, err := a.Node.Sync(ctx)
	if err != nil {
		return schema.VersionBumped{}, notReadBack(entry, err)
	}
	_, owed := view.At(entry).OwesVersion()
	if !owed || entry >= view.Head.Number {
		return schema.VersionBumped{}, nil
	}
	// The GM writes nothing between an entry and the version that it calls for.
	bumped, _ := view.Entry(entry + 1).Event.(schema.VersionBumped)
	return bumped, nil
}
