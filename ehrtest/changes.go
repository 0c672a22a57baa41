package ehrtest

import (
	"github.com/ehrshare/ehrshare/agents"
	"github.com/ehrshare/ehrshare/schema"
)

// Erase has a holder erase its records with these identifiers, which its later uploads then leave out.
func (d *Deployment) Erase(holder string, ids ...string) {
	d.t.Helper()
	_, err := d.TryErase(holder, schema.EraseRequest{IDs: ids})
	d.must(err)
}

// Withdraw is Erase that also takes identifiers which no record has yet.
func (d *Deployment) Withdraw(holder string, ids ...string) {
	d.t.Helper()
	d.must(d.join(holder, schema.RoleHolder))
	_, err := d.TryErase(holder, schema.EraseRequest{IDs: ids, AllowUnknown: true})
	d.must(err)
}

// TryErase makes any erasure, and counts the records. It acts as a holder, or
// as an operator such as "operator", whose request names the holder.
func (d *Deployment) TryErase(as string, req schema.EraseRequest) (int64, error) {
	return d.network.Erase(d.ctx, as, req)
}

// Uploads says what has become of each of a holder's uploads.
func (d *Deployment) Uploads(holder string) []schema.UploadState {
	d.t.Helper()
	uploads, err := d.network.Operator.Uploads(d.ctx, holder)
	d.must(err)
	return uploads
}

// Rotate starts a version that revokes nothing. After WaitReencrypted, the records erased before it are purged.
func (d *Deployment) Rotate() schema.VersionBumped {
	d.t.Helper()
	bumped, err := d.network.Operator.Rotate(d.ctx, "")
	d.must(err)
	return bumped
}

// Remove stops a party and shuts it out for good. It returns what the party connected with, for a test to try.
func (d *Deployment) Remove(name string) agents.Config {
	d.t.Helper()
	d.must(d.TryRemove(name))
	return d.network.Settings(name)
}

// TryRemove is Remove that returns its error.
func (d *Deployment) TryRemove(name string) error {
	d.joining.Lock()
	defer d.joining.Unlock()
	return d.network.Remove(d.ctx, name)
}

// Rekey gives a party new keys, from which it goes on under its old name. It
// returns the settings of the old folder, which has moved aside, for a test to try.
func (d *Deployment) Rekey(name string) (old agents.Config) {
	d.t.Helper()
	d.joining.Lock()
	defer d.joining.Unlock()
	old, err := d.network.Rekey(d.ctx, name)
	d.must(err)
	return old
}

// Retire ends new grants of a function. The rights that are held go on.
func (d *Deployment) Retire(function string) {
	d.t.Helper()
	_, err := d.network.Operator.Retire(d.ctx, function)
	d.must(err)
}
