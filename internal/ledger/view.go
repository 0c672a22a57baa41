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

func (v View) read() (unlock func()) {
	v.chain.mu.RLock()
	return v.chain.mu.RUnlock
}

// Deployment is the deployment that the ledger belongs to.
func (v View) Deployment() *schema.Deployment { return v.chain.deployment }

// Entry returns an entry from 1 to Head.Number.
func (v View) Entry(number uint64) Entry {
	defer v.read()()
	return v.chain.entries[:v.Head.Number][number-1]
}

// Contains reports whether the ledger goes through the link. The zero View, which a failed read returns, goes through none.
func (v View) Contains(l Link) bool {
	if v.chain == nil {
		return false
	}
	defer v.read()()
	return l.Number <= v.Head.Number && v.chain.link(l.Number) == l
}

// At returns the ledger as it was just after an entry.
func (v View) At(number uint64) View {
	defer v.read()()
	number = min(number, v.Head.Number)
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

// ReadsClosed reports whether whole batches are no longer served, and gives the
// first version of which none was. That can be the next one.
func (v View) ReadsClosed() (since uint64, closed bool) {
	defer v.read()()
	if c := v.chain.closed; v.reached(c.entry) {
		return c.value, true
	}
	return 0, false
}

// Strict reports whether every finding of the guard refuses a grant.
func (v View) Strict() bool {
	defer v.read()()
	return v.reached(v.chain.strict)
}

// reached reports whether the view has an entry. 0 stands for none.
func (v View) reached(entry uint64) bool { return entry != 0 && entry <= v.Head.Number }

// Upgraded reports whether the ledger has an entry that the services of release 1 would wrongly pass over.
func (v View) Upgraded() bool {
	defer v.read()()
	return v.reached(v.chain.required)
}

// Unknown returns the first entry that a service must know and this release does not, or 0.
func (v View) Unknown() uint64 {
	defer v.read()()
	if v.reached(v.chain.unknown) {
		return v.chain.unknown
	}
	return 0
}

// OwesVersion returns the entry that has called for the next version, if that has yet to begin.
func (v View) OwesVersion() (Entry, bool) {
	defer v.read()()
	for _, owed := range slices.Backward(v.chain.owed) {
		if v.reached(owed.entry) {
			return v.chain.entries[owed.entry-1], owed.value > v.Version
		}
	}
	return Entry{}, false
}

// Retired reports whether a function can no longer be granted.
func (v View) Retired(function string) bool {
	defer v.read()()
	return v.reached(v.chain.retired[function])
}

// VersionInfo describes a version from 1 to Version.
func (v View) VersionInfo(number uint64) Version {
	defer v.read()()
	return v.chain.versions[:v.Version][number-1]
}

// Operation returns the number of the entry that a request made, or 0.
func (v View) Operation(id string) uint64 {
	defer v.read()()
	if n := v.chain.operations[id]; n <= v.Head.Number {
		return n
	}
	return 0
}

// Function finds a function by name.
func (v View) Function(name string) (schema.Function, bool) {
	defer v.read()()
	if f := v.chain.functions[name]; v.reached(f.entry) {
		return f.value, true
	}
	return schema.Function{}, false
}

// Functions lists the functions in the order of definition.
func (v View) Functions() []schema.Function {
	defer v.read()()
	var defined []numbered[schema.Function]
	for _, f := range v.chain.functions {
		if v.reached(f.entry) {
			defined = append(defined, f)
		}
	}
	return inOrder(defined, func(f schema.Function) string { return f.Name })
}

// inOrder sorts by entry, and the founders, who share theirs, by name.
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

// seen appends the tenure as it looked at this view's head, if it had begun.
func (v View) seen(tenures []Tenure, t Tenure) []Tenure {
	if t.Granted > v.Head.Number {
		return tenures
	}
	if t.Revoked > v.Head.Number {
		t.Revoked = 0
	}
	return append(tenures, t)
}

// Tenures lists every right that is or was held, in the order of granting.
func (v View) Tenures() (tenures []Tenure) {
	defer v.read()()
	for _, t := range v.chain.tenures {
		tenures = v.seen(tenures, t)
	}
	return tenures
}

// TenuresOf lists the rights that one institution holds or once held.
func (v View) TenuresOf(institution string) (tenures []Tenure) {
	defer v.read()()
	for _, i := range v.chain.byHolder[institution] {
		tenures = v.seen(tenures, v.chain.tenures[i])
	}
	return tenures
}

// Held keeps the tenures that last.
func Held(tenures []Tenure) []Tenure {
	return slices.DeleteFunc(tenures, func(t Tenure) bool { return t.Revoked != 0 })
}

// FunctionsOf gives the functions behind some tenures, each once.
func (v View) FunctionsOf(tenures []Tenure) []schema.Function {
	var functions []schema.Function
	for _, t := range tenures {
		if !slices.ContainsFunc(functions, func(f schema.Function) bool { return f.Name == t.Function }) {
			f, _ := v.Function(t.Function)
			functions = append(functions, f)
		}
	}
	return functions
}

// Authorize returns the tenure by which a right is held, or an ErrDenied that says why it is not.
func (v View) Authorize(right schema.Right) (Tenure, error) {
	for _, t := range slices.Backward(v.TenuresOf(right.Institution)) {
		if t.Right != right {
			continue
		}
		if t.Revoked == 0 {
			return t, nil
		}
		return Tenure{}, schema.ErrDenied.Withf("the right of %q to %q was revoked at version %d; an operator can grant it again",
			right.Institution, right.Function, v.At(t.Revoked).Version)
	}
	if _, defined := v.Function(right.Function); !defined {
		return Tenure{}, schema.ErrDenied.Withf("no function is named %.128q; check the name, or have an operator add and grant it", right.Function)
	}
	return Tenure{}, schema.ErrDenied.Withf("%q has no right to %q; an operator can grant it", right.Institution, right.Function)
}
