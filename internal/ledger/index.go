package ledger

import (
	"cmp"

	"github.com/ehrshare/ehrshare/schema"
)

// Tenure is a time for which a right was held, between two ledger entries.
type Tenure struct {
	schema.Right
	Granted uint64
	Revoked uint64 // 0 while it lasts
}

// Version is what is public about one version.
type Version struct {
	Number     uint64
	GroupKey   schema.Blob
	Group      string // the hash of the group key
	Broadcasts []schema.Broadcast
	Entry      uint64 // the ledger entry that began it
}

// numbered is a fact, with the number of the entry that made it so.
type numbered[T any] struct {
	value T
	entry uint64
}

// keyPeriod is the time for which a party had one set of keys, between two ledger entries.
type keyPeriod struct {
	party schema.Party
	from  uint64 // 0 for a founder
	until uint64 // 0 while it lasts
}

// index is what follows from a chain's entries, arranged for looking up. Nothing is ever removed
// from it, and each fact has its entry's number. So a View can leave out what came after its head.
type index struct {
	operations map[string]uint64 // the entry that each operation ID made

	keyPeriods map[string][]keyPeriod // by party, oldest first
	nameOfNKey map[string]string

	functions map[string]numbered[schema.Function]
	retiredAt map[string]uint64 // the entry, by function

	tenures       []Tenure
	byInstitution map[string][]int // places in tenures

	versions     []Version
	owedVersions []numbered[uint64] // those that entries have called for

	readsClosed numbered[uint64] // the first version that was never served whole
	strictAt    uint64           // the entry that made the deployment strict
	required    requiredEntries
}

func newIndex(founders []schema.Party) index {
	x := index{
		operations:    map[string]uint64{},
		keyPeriods:    map[string][]keyPeriod{},
		nameOfNKey:    map[string]string{},
		functions:     map[string]numbered[schema.Function]{},
		retiredAt:     map[string]uint64{},
		byInstitution: map[string][]int{},
	}
	for _, p := range founders {
		x.beginKeys(p, 0)
	}
	return x
}

// version is the current version, or 0.
func (x *index) version() uint64 { return uint64(len(x.versions)) }

// record adds what follows from an accepted entry. Where something can only happen once, its first entry counts.
func (x *index) record(entry Entry) {
	n := entry.Number
	switch e := entry.Event.(type) {
	case schema.DeploymentCreated:
		x.versions = append(x.versions, Version{Number: 1, GroupKey: e.GroupKey, Group: e.Group, Entry: n})
	case schema.Enrolled:
		x.operations[e.Operation] = n
		x.beginKeys(e.Party, n)
	case schema.PartyRemoved:
		x.operations[e.Operation] = n
		x.endKeys(e.Name, n)
		x.callForVersion(e.Version, n)
	case schema.PartyRekeyed:
		x.operations[e.Operation] = n
		x.endKeys(e.Party.Name, n)
		x.beginKeys(e.Party, n)
		x.callForVersion(e.Version, n)
	case schema.FunctionDefined:
		x.operations[e.Operation] = n
		x.functions[e.Function.Name] = numbered[schema.Function]{value: e.Function, entry: n}
	case schema.FunctionRetired:
		x.operations[e.Operation] = n
		x.retiredAt[e.Function] = cmp.Or(x.retiredAt[e.Function], n)
	case schema.Granted:
		x.operations[e.Operation] = n
		x.beginTenure(e.Right, n)
	case schema.VersionBumped:
		x.operations[e.Operation] = n
		x.versions = append(x.versions, Version{Number: e.Version, GroupKey: e.GroupKey, Group: e.Group, Broadcasts: e.Broadcasts, Entry: n})
		for _, right := range e.Revoked {
			x.endTenure(right, n)
		}
	case schema.ReadsClosed:
		x.readsClosed = cmp.Or(x.readsClosed, numbered[uint64]{value: e.Version, entry: n})
		x.callForVersion(e.Version, n)
	case schema.StrictEnabled:
		x.operations[e.Operation] = n
		x.strictAt = cmp.Or(x.strictAt, n)
	}
	x.required.record(entry)
}

func (x *index) beginKeys(p schema.Party, entry uint64) {
	x.keyPeriods[p.Name] = append(x.keyPeriods[p.Name], keyPeriod{party: p, from: entry})
	x.nameOfNKey[p.NKey] = p.Name
}

func (x *index) endKeys(name string, entry uint64) {
	periods := x.keyPeriods[name]
	if len(periods) == 0 {
		return
	}
	last := &periods[len(periods)-1]
	last.until = cmp.Or(last.until, entry)
}

func (x *index) beginTenure(right schema.Right, entry uint64) {
	x.byInstitution[right.Institution] = append(x.byInstitution[right.Institution], len(x.tenures))
	x.tenures = append(x.tenures, Tenure{Right: right, Granted: entry})
}

func (x *index) endTenure(right schema.Right, entry uint64) {
	for _, i := range x.byInstitution[right.Institution] {
		tenure := &x.tenures[i]
		if tenure.Right == right && tenure.Revoked == 0 {
			tenure.Revoked = entry
		}
	}
}

// callForVersion notes that an entry needs a version to begin. One that names 0, or the current version, needs none.
func (x *index) callForVersion(version, entry uint64) {
	if version > x.version() {
		x.owedVersions = append(x.owedVersions, numbered[uint64]{value: version, entry: entry})
	}
}
