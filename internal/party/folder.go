// Package party is what every party runs on. A Folder holds its Identity, its
// copy of the deployment's description, and its state. A Node is a folder with a
// connection, the suite, the ledger and the public keys.
//
// A folder's files are private and are replaced atomically.
//
//	deployment.json   public: the root of trust, and where the broker is
//	identity.json     the party's secret keys
//	party.json        their public halves, which an operator enrols
//	state/            what the agent has stored since
package party

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/gofrs/flock"

	"github.com/ehrshare/ehrshare/internal/system/atomicfile"
	"github.com/ehrshare/ehrshare/schema"
)

// The files of a folder.
const (
	ManifestFile   = "deployment.json"
	IdentityFile   = "identity.json"
	PublicKeysFile = "party.json"
	stateFolder    = "state"
	lockFile       = "lock"
)

// format is the version of the files in a folder.
const format = 1

var (
	// ErrDamaged marks a file that cannot be trusted, or state that disagrees with the ledger.
	ErrDamaged = errors.New("damaged state")
	// ErrLocked marks a folder that another process is using.
	ErrLocked = errors.New("the folder is in use")
)

// partyFile is party.json.
type partyFile struct {
	Format int          `json:"format"`
	Party  schema.Party `json:"party"`
}

// Folder is a party's folder, with its identity and its manifest read.
type Folder struct {
	Dir        string
	Identity   *Identity
	Deployment schema.Deployment
	Broker     Broker
	Initial    Initial
}

// Manifest is the folder's deployment.json.
func (f *Folder) Manifest() Manifest {
	return Manifest{Format: format, Broker: f.Broker, Deployment: f.Deployment, Initial: f.Initial}
}

// Need refuses a folder whose party has none of the roles, if any are given.
func (f *Folder) Need(roles ...schema.Role) error {
	if len(roles) > 0 && !slices.Contains(roles, f.Identity.Role) {
		return schema.ErrDenied.Withf("%s is the folder of the %s %q, and this needs the role %s", f.Dir, f.Identity.Role, f.Identity.Name, roles[0])
	}
	return nil
}

// CreateFolder makes a party's folder. It never touches a folder that has anything in
// it. With no manifest, deployment.json has to be copied in before the folder is used.
func CreateFolder(dir string, manifest *Manifest, id *Identity) error {
	if entries, _ := os.ReadDir(dir); len(entries) > 0 {
		return fmt.Errorf("%s is not empty; choose a new folder: %w", dir, fs.ErrExist)
	}
	if err := os.MkdirAll(filepath.Join(dir, stateFolder), 0o700); err != nil {
		return err
	}
	if manifest != nil {
		if err := WriteManifest(filepath.Join(dir, ManifestFile), *manifest); err != nil {
			return err
		}
	}
	if err := writeJSON(filepath.Join(dir, PublicKeysFile), partyFile{format, id.Party}); err != nil {
		return err
	}
	return writeJSON(filepath.Join(dir, IdentityFile), id.secrets().file)
}

// OpenFolder reads a party's folder.
func OpenFolder(dir string) (*Folder, error) {
	id, err := readIdentity(filepath.Join(dir, IdentityFile))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%s is not a party's folder; `ehrshare init` and `ehrshare enroll` make them: %w", dir, err)
	}
	if err != nil {
		return nil, err
	}
	manifest, err := ReadManifest(filepath.Join(dir, ManifestFile))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%s has keys but no %s; copy the deployment's into it: %w", dir, ManifestFile, err)
	}
	if err != nil {
		return nil, err
	}
	return &Folder{Dir: dir, Identity: id, Deployment: manifest.Deployment, Broker: manifest.Broker, Initial: manifest.Initial}, nil
}

// ReadPublicKeys reads a party.json.
func ReadPublicKeys(path string) (schema.Party, error) {
	file, err := readJSON[partyFile](path)
	return file.Party, err
}

// LockFolder claims a folder until unlock is called or the process ends.
func LockFolder(dir string) (unlock func(), err error) {
	lock := flock.New(lockPath(dir), flock.SetPermissions(0o600))
	locked, err := lock.TryLock()
	if err != nil {
		return nil, fmt.Errorf("lock %s: %w", dir, err)
	}
	if !locked {
		return nil, fmt.Errorf("%w: another process has %s; stop it, or give this one a folder of its own", ErrLocked, dir)
	}
	removePartialFiles(filepath.Join(dir, stateFolder))
	return func() { _ = lock.Unlock() }, nil
}

// removePartialFiles deletes what a crash has left half written, since it may hold a secret.
func removePartialFiles(dir string) {
	entries, _ := os.ReadDir(dir)
	for _, entry := range entries {
		if filepath.Ext(entry.Name()) == atomicfile.PartialSuffix {
			_ = os.Remove(filepath.Join(dir, entry.Name()))
		}
	}
}
