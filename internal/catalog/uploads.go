package catalog

import (
	"maps"
	"slices"

	"github.com/ehrshare/ehrshare/schema"
)

// This file groups each holder's batches into uploads.

// ErrUploadErased refuses the rest of an upload whose beginning is gone.
var ErrUploadErased = schema.ErrConflict.Withf("the upload was erased or replaced while it was under way; upload it again if it is still wanted")

type upload struct {
	number  int // among its holder's, from 1
	name    string
	batches []int
	left    int64 // counts its records that are not erased
	erased  int64 // counts those that were erased after they were stored
	pending bool
	added   int // the revision that made it count, if it was pending
	ended   int // the revision that left nothing of it
}

// uploadName is how a holder asks for an upload.
type uploadName struct {
	name    string
	pending bool
}

type holder struct {
	uploads []upload
	// resumable numbers the uploads that a repeat under the same name goes on with. Any other is stored anew.
	resumable      map[uploadName]int
	hasWithdrawals bool
	firstErasure   int64 // in Unix milliseconds, or 0 if it has had none; one that found no record counts
}

// holder returns an empty one, which it does not keep, for a name that has stored nothing.
func (c *Catalog) holder(name string) *holder {
	if h := c.holders[name]; h != nil {
		return h
	}
	return &holder{resumable: map[uploadName]int{}}
}

// keepHolder is holder for one that is about to change.
func (c *Catalog) keepHolder(name string) *holder {
	h := c.holder(name)
	c.holders[name] = h
	return h
}

func (h *holder) clone() *holder {
	return &holder{slices.Clone(h.uploads), maps.Clone(h.resumable), h.hasWithdrawals, h.firstErasure}
}

// upload returns nil for a number that the holder has not reached.
func (h *holder) upload(number int) *upload {
	if number < 1 || number > len(h.uploads) {
		return nil
	}
	return &h.uploads[number-1]
}

// resumed returns the upload that a part belongs to, or nil if the part would begin one.
func (h *holder) resumed(part schema.Part) *upload {
	return h.upload(h.resumable[uploadName{part.Upload, part.Pending}])
}

// begin adds the upload of a first part.
func (h *holder) begin(part schema.Part) *upload {
	number := len(h.uploads) + 1
	h.uploads = append(h.uploads, upload{number: number, name: part.Upload, pending: part.Pending})
	h.resumable[uploadName{part.Upload, part.Pending}] = number
	return h.upload(number)
}

// stopResuming has a repeat of an upload, sent as a pending or as a plain one, be stored anew.
func (h *holder) stopResuming(u *upload, pending bool) {
	name := uploadName{u.name, pending}
	if h.resumable[name] == u.number {
		delete(h.resumable, name)
	}
}

func (c *Catalog) uploadOf(batch int) *upload {
	return c.holders[c.Batches[batch-1].Holder].upload(c.fates[batch-1].upload)
}

// Find returns the stored part, or a zero reply.
func (c *Catalog) Find(holder string, part schema.Part) schema.PartReply {
	u := c.holder(holder).resumed(part)
	if u == nil || part.Index < 0 || part.Index >= len(u.batches) {
		return schema.PartReply{}
	}
	number := u.batches[part.Index]
	b := c.Batches[number-1]
	leftOut := b.leftOut()
	reply := schema.PartReply{Batch: number, Fingerprint: b.Fingerprint, Upload: u.number, Withdrawn: leftOut.Len(), Labels: b.Labels}
	if reply.Withdrawn > 0 {
		reply.LeftOut = &schema.Slots{Set: leftOut}
	}
	return reply
}

// Upload describes one of a holder's uploads, which count from 1.
func (c *Catalog) Upload(holder string, number int) (schema.UploadState, error) {
	u := c.holder(holder).upload(number)
	if u == nil {
		return schema.UploadState{}, schema.ErrNotFound.Withf("%q has no upload %d; `ehrshare uploads` lists them", holder, number)
	}
	return schema.UploadState{
		Upload:  number,
		Batch:   u.batches[0],
		Batches: len(u.batches),
		Records: u.left,
		Erased:  u.erased,
		Pending: u.pending,
		Added:   u.added,
		Ended:   u.ended,
	}, nil
}

// Uploads describes up to most of a holder's uploads, from the one after a number.
func (c *Catalog) Uploads(holder string, after, most int) (uploads []schema.UploadState) {
	for i := range most {
		u, err := c.Upload(holder, after+1+i)
		if err != nil {
			break
		}
		uploads = append(uploads, u)
	}
	return uploads
}

// StatesIn describes the batches of one upload that have anything left.
func (c *Catalog) StatesIn(holder string, upload int) []State {
	return slices.DeleteFunc(c.StatesOf(holder), func(s State) bool { return s.Upload != upload })
}
