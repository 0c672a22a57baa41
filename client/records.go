package client

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/text/words"
	"github.com/ehrshare/ehrshare/schema"
)

// Erasure names the records to erase. Give one of IDs, Upload and All.
type Erasure struct {
	// Holder is whose they are. With it, the client acts as the operator unless As says otherwise.
	Holder string
	// IDs takes every row with one of these identifiers, and keeps them out of the holder's later uploads.
	IDs []string
	// Upload takes the upload of this number, even if it can no longer be read.
	Upload int
	All    bool
}

// Erased is the outcome of an erasure. Its JSON form is that of `ehrshare erase`.
type Erased struct {
	Holder  string `json:"holder"`
	Records int64  `json:"records"` // 0 if they were erased already
}

// about connects for a call about a holder: as the operator if one is named, and otherwise as the holder.
func (c *Client) about(ctx context.Context, holder string) (*party.Node, string, error) {
	role := schema.RoleHolder
	if holder != "" {
		role = schema.RoleOperator
	}
	f, err := c.layout.Find(c.as, role)
	if err != nil {
		return nil, "", err
	}
	if holder == "" && f.Identity.Role != schema.RoleHolder {
		return nil, "", schema.ErrInvalid.Withf("%q is %s; name the holder with --holder", f.Identity.Name, words.A(f.Identity.Role))
	}
	n, err := c.connect(ctx, f)
	return n, cmp.Or(holder, f.Identity.Name), err
}

// Erase removes records, all or none. Once it returns, the cloud never serves them. Their bytes
// go with the next version: see Rotate. An unknown identifier is schema.ErrNotFound.
// The first erasure, update or replacement closes whole-batch reads, and needs every service to be up.
func (c *Client) Erase(ctx context.Context, e Erasure) (_ Erased, err error) {
	defer mark(&err)
	n, holder, err := c.about(ctx, e.Holder)
	if err != nil {
		return Erased{}, err
	}
	records, err := n.Erase(ctx, schema.EraseRequest{Holder: holder, IDs: e.IDs, Upload: e.Upload, All: e.All})
	return Erased{holder, records}, err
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

func listUploads(ctx context.Context, n *party.Node, holder string) (all []schema.UploadState, err error) {
	for {
		reply, err := party.CallNewer(ctx, n, schema.OpUploads, schema.UploadsRequest{Holder: holder, After: len(all)})
		if err != nil || len(reply.Uploads) == 0 {
			return all, err
		}
		all = append(all, reply.Uploads...)
	}
}

// Uploads lists a holder's uploads, in order. With no name, the client acts as the holder. With one, as the operator.
func (c *Client) Uploads(ctx context.Context, holder string) (_ []StoredUpload, err error) {
	defer mark(&err)
	n, holder, err := c.about(ctx, holder)
	if err != nil {
		return nil, err
	}
	states, err := listUploads(ctx, n, holder)
	if err != nil {
		return nil, err
	}
	uploads := each(states, func(s schema.UploadState) StoredUpload {
		u := StoredUpload{Holder: holder, Upload: s.Upload, Batches: s.Batches, Records: s.Records, Erased: s.Erased, ReadBy: []schema.Right{}}
		u.Pending = s.Pending && s.Ended == 0
		return u
	})
	times := map[int]time.Time{}
	for r, err := range n.Replay(ctx, 0, n.Namespace.Events(string(schema.RoleCloud), "*", "*")) {
		if err != nil {
			return nil, err
		}
		switch e := r.Event.(type) {
		case schema.BatchStored:
			times[e.Batch] = time.UnixMilli(r.Header.Time).UTC()
		case schema.CiphertextsServed:
			for i, s := range states {
				counted := !s.Pending && s.Batch <= e.Batches && s.Added <= e.Revision && (s.Ended == 0 || e.Revision < s.Ended)
				if counted && !slices.Contains(uploads[i].ReadBy, e.Right) {
					uploads[i].ReadBy = append(uploads[i].ReadBy, e.Right)
				}
			}
		}
	}
	for i, s := range states {
		uploads[i].Time = times[s.Batch]
	}
	return uploads, nil
}

// Rotate starts a version that revokes nothing. All keys change, and the re-encryption
// that follows purges the records erased so far: see WaitReencrypted. The reason is public.
func (c *Client) Rotate(ctx context.Context, reason string) (_ schema.VersionBumped, err error) {
	defer mark(&err)
	n, _, err := c.read(ctx, schema.RoleOperator)
	if err != nil {
		return schema.VersionBumped{}, err
	}
	return party.Operator{Node: n}.Rotate(ctx, reason)
}
