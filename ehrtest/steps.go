package ehrtest

import (
	"crypto/rand"
	"strings"

	"github.com/ehrshare/ehrshare/agents/eh"
	"github.com/ehrshare/ehrshare/dataset"
	"github.com/ehrshare/ehrshare/internal/ops"
	"github.com/ehrshare/ehrshare/schema"
)

// Upload encrypts and stores a table, given as the text of a CSV file with a header.
func (d *Deployment) Upload(holder, table string) {
	d.t.Helper()
	d.must(d.TryUpload(holder, table))
}

// TryUpload is Upload that returns its error.
func (d *Deployment) TryUpload(holder, table string) error {
	_, err := d.UploadWith(holder, table, eh.Options{})
	return err
}

// UploadWith is TryUpload that can also update or replace records, or store rows that were erased by name.
func (d *Deployment) UploadWith(holder, table string, o eh.Options) (eh.Outcome, error) {
	source, err := dataset.Read("the upload", strings.NewReader(table), d.config.Data)
	if err != nil {
		return eh.Outcome{}, err
	}
	defer source.Close()
	checked, err := source.Check(d.plan.Columns)
	if err != nil {
		return eh.Outcome{}, err
	}
	// Each call is a copy of its own, so that a test can store the same table twice.
	upload := ops.Upload{Table: checked, Options: o, Copy: rand.Text()}
	if upload.LacksIdentifiers() {
		return eh.Outcome{}, schema.ErrInvalid.Withf("an update matches records by identifier; name their column in Config.Data.ID")
	}
	if err := d.join(holder, schema.RoleHolder); err != nil {
		return eh.Outcome{}, err
	}
	return upload.Store(d.ctx, d.network.Holder(holder))
}

// Define adds a function on the deployment's columns.
func (d *Deployment) Define(function string, weights Weights) {
	d.t.Helper()
	d.DefineFrom(function, dataset.Definition{Weights: weights})
}

// DefineFrom is Define for a function that needs more than weights, such as an intercept or a precision.
func (d *Deployment) DefineFrom(function string, definition dataset.Definition) {
	d.t.Helper()
	formula, err := definition.Load(function)
	d.must(err)
	f, _, err := d.network.Operator.Compile(formula)
	d.must(err)
	_, err = d.network.Operator.Define(d.ctx, f)
	d.must(err)
}

// EnableStrict is Config.Strict for a deployment that is running. It starts a version.
func (d *Deployment) EnableStrict() {
	d.t.Helper()
	_, err := d.network.Operator.EnableStrict(d.ctx)
	d.must(err)
}

// Grant gives an institution functions. It fetches their keys in the background.
func (d *Deployment) Grant(institution string, functions ...string) {
	d.t.Helper()
	for _, function := range functions {
		d.must(d.TryGrant(schema.GrantRequest{Right: schema.Right{Institution: institution, Function: function}}))
	}
}

// TryGrant makes one grant, which may be forced, and returns its error.
func (d *Deployment) TryGrant(req schema.GrantRequest) error {
	if err := d.join(req.Institution, schema.RoleInstitution); err != nil {
		return err
	}
	_, err := d.network.Operator.Grant(d.ctx, req.Right, req.Force)
	return err
}

// Revoke takes functions from an institution, or all of them if none is named,
// for the cost of one version. It does not wait for re-encryption.
func (d *Deployment) Revoke(institution string, functions ...string) schema.VersionBumped {
	d.t.Helper()
	var req schema.RevokeRequest
	for _, function := range functions {
		req.Rights = append(req.Rights, schema.Right{Institution: institution, Function: function})
	}
	if len(functions) == 0 {
		req.Institutions = []string{institution}
	}
	bumped, err := d.TryRevoke(req)
	d.must(err)
	return bumped
}

// TryRevoke makes any revocation, and returns its error.
func (d *Deployment) TryRevoke(req schema.RevokeRequest) (schema.VersionBumped, error) {
	return d.network.Operator.Revoke(d.ctx, req)
}

// Status asks the cloud how far it has come. It leaves out Room, which depends
// on the machine's disk, so that a test can compare all of it with what it expects.
func (d *Deployment) Status() schema.CloudStatus {
	d.t.Helper()
	status, err := d.network.Operator.Status(d.ctx)
	d.must(err)
	status.Room = nil
	return status
}
