package client

import (
	"cmp"
	"context"
	"time"

	"github.com/ehrshare/ehrshare/internal/ops"
	"github.com/ehrshare/ehrshare/internal/text/words"
	"github.com/ehrshare/ehrshare/schema"
)

// Erasure names the records to erase. Give one of IDs, Upload and All, or IDs with the Upload that has them.
type Erasure struct {
	// Holder is whose they are. With it, the client acts as the operator unless As says otherwise.
	Holder string
	// IDs takes every row with one of these identifiers, and keeps them out of the holder's later uploads.
	// A row number is not kept out, and needs its Upload if it could mean more than one patient.
	IDs []string
	// AllowUnknown also keeps out the IDs that no record has yet. None is then taken for a row number.
	AllowUnknown bool
	// Upload takes the upload of this number, even if it can no longer be read.
	Upload int
	All    bool
}

// Erased is the outcome of an erasure. Its JSON form is that of `ehrshare erase`.
type Erased struct {
	Holder  string `json:"holder"`
	Records int64  `json:"records"` // 0 if they were erased already
	// Ahead counts the identifiers that no record has, and that are newly kept out of later uploads.
	Ahead int `json:"ahead,omitempty"`
	// RowNumbers counts the IDs that number a row. Those rows are erased
	// and nothing is kept out, but with AllowUnknown it is the other way round.
	RowNumbers int `json:"row_numbers,omitempty"`
}

// actForHolder connects for a call about a holder's records: as the operator if a holder
// is named, and otherwise as the holder. It also returns the holder's name.
func (c *Client) actForHolder(ctx context.Context, holder string) (ops.Actor, string, error) {
	role := schema.RoleHolder
	if holder != "" {
		role = schema.RoleOperator
	}
	folder, err := c.layout.Find(c.as, role)
	if err != nil {
		return ops.Actor{}, "", err
	}
	self := folder.Identity
	if holder == "" && self.Role != schema.RoleHolder {
		return ops.Actor{}, "", schema.ErrInvalid.Withf("%q is %s; name the holder with --holder", self.Name, words.A(self.Role))
	}
	actor, err := c.connect(ctx, folder)
	return actor, cmp.Or(holder, self.Name), err
}

// Erase removes records, all or none. Once it returns, the cloud never serves them. Their bytes
// go with the next version: see Rotate. An unknown identifier is schema.ErrNotFound, unless that is allowed.
// The first erasure, update or replacement closes whole-batch reads, and needs every service to be up.
func (c *Client) Erase(ctx context.Context, e Erasure) (_ Erased, err error) {
	defer mark(&err)
	actor, holder, err := c.actForHolder(ctx, e.Holder)
	if err != nil {
		return Erased{}, err
	}
	reply, err := actor.Erase(ctx, schema.EraseRequest{Holder: holder, IDs: e.IDs, Upload: e.Upload, All: e.All, AllowUnknown: e.AllowUnknown})
	return Erased{Holder: holder, Records: reply.Erased, Ahead: reply.Ahead, RowNumbers: reply.RowNumbers}, err
}

// StoredUpload is what has become of an upload. Its JSON form is that of `ehrshare uploads`.
type StoredUpload struct {
	Holder  string    `json:"holder"`
	Upload  int       `json:"upload"`
	Time    time.Time `json:"time"` // of its first batch, by the cloud's clock
	Batches int       `json:"batches"`
	Records int64     `json:"records"` // those that are left
	Erased  int64     `json:"erased"`
	// Pending marks an update or a replacement that has not finished, and does not count.
	Pending bool `json:"pending"`
	// ReadBy lists the rights by which a computation began while the upload counted.
	ReadBy []schema.Right `json:"read_by"`
}

// Uploads lists a holder's uploads, in order. With no name, the client acts as the holder. With one, as the operator.
func (c *Client) Uploads(ctx context.Context, holder string) (_ []StoredUpload, err error) {
	defer mark(&err)
	actor, holder, err := c.actForHolder(ctx, holder)
	if err != nil {
		return nil, err
	}
	uploads, err := actor.UploadHistories(ctx, holder)
	if err != nil {
		return nil, err
	}
	return each(uploads, func(u ops.UploadHistory) StoredUpload {
		return StoredUpload{
			Holder:  holder,
			Upload:  u.Upload,
			Time:    u.Time,
			Batches: u.Batches,
			Records: u.Records,
			Erased:  u.Erased,
			Pending: u.Pending && u.Ended == 0,
			ReadBy:  orEmpty(u.ReadBy),
		}
	}), nil
}

// Rotate starts a version that revokes nothing. All keys change, and the re-encryption
// that follows purges the records erased so far: see WaitReencrypted. The reason is public.
func (c *Client) Rotate(ctx context.Context, reason string) (_ schema.VersionBumped, err error) {
	defer mark(&err)
	operator, _, err := c.act(ctx, schema.RoleOperator)
	if err != nil {
		return schema.VersionBumped{}, err
	}
	return operator.Rotate(ctx, reason)
}
