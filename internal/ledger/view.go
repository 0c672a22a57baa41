package ledger

import (
	"cmp"
	"slices"

	"github.com/ehrshare/ehrshare/schema"
)

// View is the ledger up to one entry. It is safe for concurrent use, and never changes.
type View struct {
	Head    Link
	Version uint64 // 0 until the GM has written the first entry
	chain   *Chain
}

// lock takes the chain's read lock, since the chain may be growing.
func (v View) lock() (unlock func()) {
	v.chain.mu.RLock()
	return v.chain.mu.RUnlock
}

// includes reports whether the entry with a number is in the view. The number 0 stands for no entry.
func (v View) includes(entry uint64) bool { return entry != 0 && entry <= v.Head.Number }

// Deployment is the deployment that the ledger belongs to.
func (v View) Deployment() *schema.Deployment { return v.chain.deployment }

// Entry returns an entry from 1 to Head.Number.
func (v View) Entry(number uint64) Entry {
	defer v.lock()()
	return v.chain.entries[:v.Head.Number][number-1]
}

// Contains reports whether the view has the entry that l names, and so every entry before it.
// The zero View, which a failed read returns, contains nothing.
func (v View) Contains(l Link) bool {
	if v.chain == nil {
		return false
	}
	defer v.lock()()
	return l.Number <= v.Head.Number && v.chain.link(l.Number) == l
}

// At returns the ledger as it was just after an entry.
func (v View) At(number uint64) View {
	defer v.lock()()
	number = min(number, v.Head.Number)
	// This counts the versions that had begun by that entry.
	versions, _ := slices.BinarySearchFunc(v.chain.versions, number+1, func(ver Version, n uint64) int { return cmp.Compare(ver.Entry, n) })
	return View{chain: v.chain, Head: v.chain.link(number), Version: uint64(versions)}
}

// MasterKey locates the master public key. The ledger must not be empty.
func (v View) MasterKey() schema.Blob {
	created, _ := v.Entry(1).Event.(schema.DeploymentCreated)
	return created.MasterKey
}

// Spreads says how the columns' values vary, or is nil. The ledger must not be empty.
func (v View) Spreads() []schema.Spread {
	created, _ := v.Entry(1).Event.(schema.DeploymentCreated)
	return created.Spreads
}

// ReadsClosed reports whether the cloud has stopped serving whole batches. since is the
// first version of which none was ever served. It may be the next version, which is then owed.
func (v View) ReadsClosed() (since uint64, closed bool) {
	defer v.lock()()
	if first := v.chain.readsClosed; v.includes(first.entry) {
		return first.value, true
	}
	return 0, false
}

// Strict reports whether every finding of the guard refuses a grant.
func (v View) Strict() bool {
	defer v.lock()()
	return v.includes(v.chain.strictAt)
}

// OwesVersion reports whether an entry, such as a removal, has called for a version that has yet to begin, and returns that entry.
func (v View) OwesVersion() (Entry, bool) {
	defer v.lock()()
	for _, owed := range slices.Backward(v.chain.owedVersions) {
		if v.includes(owed.entry) {
			return v.chain.entries[owed.entry-1], owed.value > v.Version
		}
	}
	return Entry{}, false
}

// Retired reports whether a function can no longer be granted.
func (v View) Retired(function string) bool {
	defer v.lock()()
	return v.includes(v.chain.retiredAt[function])
}

// VersionInfo describes a version from 1 to Version.
func (v View) VersionInfo(number uint64) Version {
	defer v.lock()()
	return v.chain.versions[:v.Version][number-1]
}

// Operation returns the number of the entry that the request with an operation ID made, or 0.
func (v View) Operation(id string) uint64 {
	defer v.lock()()
	if n := v.chain.operations[id]; n <= v.Head.Number {
		return n
	}
	return 0
}

// Function finds a function by name.
func (v View) Function(name string) (schema.Function, bool) {
	defer v.lock()()
	if f := v.chain.functions[name]; v.includes(f.entry) {
		return f.value, true
	}
	return schema.Function{}, false
}

// Functions lists the functions in the order of definition.
func (v View) Functions() []schema.Function {
	defer v.lock()()
	var defined []numbered[schema.Function]
	for _, f := range v.chain.functions {
		if v.includes(f.entry) {
			defined = append(defined, f)
		}
	}
	return inOrder(defined, func(f schema.Function) string { return f.Name })
}

// inOrder sorts facts by their entries. The founders have no entry, and are sorted by name.
func inOrder[T any](items []numbered[T], name func(T) string) []T {
	slices.SortFunc(items, func(a, b numbered[T]) int {
		return cmp.Or(cmp.Compare(a.entry, b.entry), cmp.Compare(name(a.value), name(b.value)))
	})
	values := make([]T, len(items))
	for i, item := range items {
		values[i] = item.value
	}
	return values
}
