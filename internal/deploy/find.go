package deploy

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/text/words"
	"github.com/ehrshare/ehrshare/schema"
)

// What a user names as the folder is either a Layout or one party's own folder.

// Exists is false only for a path that is known to be absent.
func Exists(path string) bool {
	_, err := os.Stat(path)
	return !errors.Is(err, fs.ErrNotExist)
}

// Own reports whether this is one party's folder. It goes by either file, so that
// a folder that has lost its keys is not taken for a deployment's.
func (l Layout) Own() bool {
	return Exists(filepath.Join(string(l), party.IdentityFile)) || Exists(filepath.Join(string(l), party.PublicKeysFile))
}

// ReadManifest reads deployment.json, which both kinds of folder have.
func (l Layout) ReadManifest() (party.Manifest, error) {
	m, err := party.ReadManifest(l.Manifest())
	if errors.Is(err, fs.ErrNotExist) {
		err = schema.ErrNotFound.Withf("%s holds no %s; name the folder with --dir, or make a deployment with `ehrshare init`", l, party.ManifestFile)
	}
	return m, err
}

// Enrolled lists the parties other than founders that have a folder here.
func (l Layout) Enrolled() (parties []schema.Party) {
	folders := filepath.Join(string(l), partiesFolder)
	entries, _ := os.ReadDir(folders) // it is absent until someone is enrolled
	for _, entry := range entries {
		if p, err := party.ReadPublicKeys(filepath.Join(folders, entry.Name(), party.PublicKeysFile)); err == nil {
			parties = append(parties, p)
		}
	}
	return parties
}

// Find opens the folder of the party to act as. With no name, that is the
// founder with the role, or else the only party here that has it.
func (l Layout) Find(name string, role schema.Role) (*party.Folder, error) {
	if l.Own() {
		f, err := party.OpenFolder(string(l))
		if err == nil && name != "" && name != f.Identity.Name {
			return nil, schema.ErrInvalid.Withf("%s is the folder of %q, not of %q; change --dir, or leave out --as", l, f.Identity.Name, name)
		}
		return f, err
	}
	m, err := l.ReadManifest()
	if err != nil {
		return nil, err
	}
	if name == "" {
		name, err = l.nameWithRole(append(m.Deployment.Founders(), l.Enrolled()...), role)
		if err != nil {
			return nil, err
		}
	}
	if !Exists(l.Party(name)) {
		return nil, schema.ErrNotFound.Withf("%q has no folder in %s; enrol it, or name its own folder with --dir", name, l)
	}
	return party.OpenFolder(l.Party(name))
}

// nameWithRole picks the party to act as, among those with a role: the only one, or else the founder.
func (l Layout) nameWithRole(parties []schema.Party, role schema.Role) (string, error) {
	var names []string
	for _, p := range parties {
		if p.Role == role {
			names = append(names, p.Name)
		}
	}
	switch {
	case len(names) == 0:
		return "", schema.ErrNotFound.Withf("no %s has a folder in %s; run `ehrshare enroll %s NAME`, or name its own folder with --dir", role, l, role)
	case len(names) > 1 && !slices.Contains(names, string(role)):
		return "", schema.ErrInvalid.Withf("%s holds %s; choose one with --as: %s", l, words.Count(len(names), string(role)), strings.Join(names, ", "))
	case len(names) > 1:
		return string(role), nil
	}
	return names[0], nil
}
