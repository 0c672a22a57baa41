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
	"encoding/json"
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

// Manifest is deployment.json.
type Manifest struct {
	Format     int               `json:"format"`
	Broker     Broker            `json:"broker"`
	Deployment schema.Deployment `json:"deployment"`
	Initial    Initial           `json:"initial,omitzero"`
}

// Initial is what the GM writes in the ledger when it first starts. It stands beside
// the Deployment, which release 1 would reject if it had another field.
type Initial struct {
	Strict     bool            `json:"strict,omitempty"`
	CloseReads bool            `json:"close_reads,omitempty"`
	Spreads    []schema.Spread `json:"spreads,omitempty"`
}

// Broker says how to reach NATS. Unlike the deployment, it may be edited.
type Broker struct {
	URL      string `json:"url"`               // several may be joined by commas
	RootCA   string `json:"root_ca,omitempty"` // PEM; empty trusts the system's authorities
	Replicas int    `json:"replicas"`          // of each new stream and bucket
}

type partyFile struct {
	Format int          `json:"format"`
	Party  schema.Party `json:"party"`
}

// Folder is an open folder.
type Folder struct {
	Dir        string
	Identity   *Identity
	Deployment schema.Deployment
	Broker     Broker
	Initial    Initial
}

// Manifest is the folder's deployment.json.
func (h *Folder) Manifest() Manifest { return Manifest{format, h.Broker, h.Deployment, h.Initial} }

// Need refuses a folder whose party has none of the roles, if any are given.
func (h *Folder) Need(roles ...schema.Role) error {
	if len(roles) > 0 && !slices.Contains(roles, h.Identity.Role) {
		return schema.ErrDenied.Withf("%s is the folder of the %s %q, and this needs the role %s", h.Dir, h.Identity.Role, h.Identity.Name, roles[0])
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

// ReadManifest reads a deployment.json.
func ReadManifest(path string) (Manifest, error) { return readJSON[Manifest](path) }

// WriteManifest writes a deployment.json.
func WriteManifest(path string, m Manifest) error {
	m.Format = format
	return writeJSON(path, m)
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
	// A crash can leave half a file behind, and it may hold a secret.
	leftovers, _ := os.ReadDir(filepath.Join(dir, stateFolder))
	for _, entry := range leftovers {
		if filepath.Ext(entry.Name()) == atomicfile.PartialSuffix {
			_ = os.Remove(filepath.Join(dir, stateFolder, entry.Name()))
		}
	}
	return func() { _ = lock.Unlock() }, nil
}

func damaged(path string, cause error) error {
	return fmt.Errorf("%w: %s: %w; restore the file from a backup", ErrDamaged, path, cause)
}

func readJSON[T any](path string) (T, error) {
	var value T
	data, err := os.ReadFile(path)
	if err != nil {
		return value, err
	}
	var head struct{ Format int }
	if json.Unmarshal(data, &head) == nil && head.Format > format {
		return value, newerFormat(path, head.Format, format)
	}
	if head.Format != format || json.Unmarshal(data, &value) != nil {
		return value, damaged(path, errors.New("it is not the JSON that ehrshare wrote"))
	}
	return value, nil
}

func writeJSON[T any](path string, value T) error {
	data, err := json.MarshalIndent(value, "", "  ")
	if err != nil {
		return err
	}
	return WriteFile(path, data, []byte{'\n'})
}
