package client

import (
	"cmp"
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"iter"

	"github.com/ehrshare/ehrshare/agents/eh"
	"github.com/ehrshare/ehrshare/dataset"
	"github.com/ehrshare/ehrshare/internal/text/words"
	"github.com/ehrshare/ehrshare/schema"
)

// progressEvery is how many records pass between two calls of Config.Progress.
const progressEvery = 1024

// Table is a table to upload: any that dataset.Open takes.
type Table struct {
	// File is its path, or "-" for standard input. With a Reader it is only a name for messages.
	File   string
	Reader io.Reader
	// Data says how to read it. Give Data.ID, or results are labelled by row number.
	Data dataset.Options
	// Again stores the same records once more, as the copy with this label.
	Again string
	// How is schema.EditUpdate to put the rows in the place of the holder's rows with the same identifiers,
	// or schema.EditReplace to put them in the place of all. Either happens all at once. The default appends.
	How schema.Edit
	// AllowErased stores rows whose identifiers have been erased by name, which are otherwise left out.
	AllowErased bool
}

// Upload is the outcome of an upload. Its JSON form is that of `ehrshare upload`.
type Upload struct {
	Holder    string   `json:"holder"`
	Records   int64    `json:"records"`
	Repeated  int64    `json:"repeated"` // those of the Records that were already stored
	Batches   int      `json:"batches"`
	Skipped   int      `json:"skipped"`            // rows left out
	Filled    int      `json:"filled"`             // rows in which a missing cell was given a value
	Rounded   int      `json:"rounded"`            // cells
	Notes     []string `json:"notes"`              // what was assumed about the file
	LeftOut   []string `json:"left_out,omitempty"` // the file's columns that the deployment does not have
	Number    int      `json:"upload,omitempty"`   // among the holder's uploads
	Replaced  int64    `json:"replaced"`           // stored records that it erased
	Withdrawn int64    `json:"withdrawn"`          // rows left out, because their identifiers had been erased
	// Duplicates counts the appended Records whose identifier an earlier upload has too, and
	// Erased the Repeated ones that have been erased since, and are not stored again.
	Duplicates int64 `json:"duplicates"`
	Erased     int64 `json:"erased"`
	// Twin, after the holder's keys were replaced, is an earlier upload of as many numbered records.
	// The same file cannot be told from another then, and may have been stored twice.
	Twin int `json:"twin,omitempty"`
	// Numbered says that the records have no identifiers, and are labelled by row number.
	Numbered bool `json:"-"`
}

func (t Table) open() (*dataset.Table, error) {
	switch {
	case t.Reader != nil:
		return dataset.Read(cmp.Or(t.File, "the table"), t.Reader, t.Data)
	case t.File == "":
		return nil, errors.New("there is no table to upload; give a file or a reader")
	}
	return dataset.Open(t.File, t.Data)
}

// Upload checks a table whole, and then encrypts and stores it as a holder. An
// upload is known by its records, so repeating the call finishes what was
// interrupted and doubles nothing.
func (c *Client) Upload(ctx context.Context, t Table) (_ Upload, err error) {
	defer mark(&err)
	folder, err := c.layout.Find(c.as, schema.RoleHolder)
	if err != nil {
		return Upload{}, err
	}
	table, err := t.open()
	if err != nil {
		return Upload{}, badInput(err)
	}
	defer table.Close()
	checked, err := table.CheckRounding(folder.Deployment.Columns)
	if err != nil {
		return Upload{}, badInput(fmt.Errorf("nothing was stored: %w", err))
	}
	summary := checked.Summary
	if t.How == schema.EditUpdate && summary.Numbered {
		return Upload{}, schema.ErrInvalid.Withf("an update finds the rows to replace by their identifiers; name that column with --id")
	}
	if len(summary.RoundedColumns) > 0 {
		summary.Notes = append(summary.Notes, "results on these records will not be exact, and will say how far rounding can have moved them")
	}
	for _, note := range summary.Notes {
		c.notice("note: %s", note)
	}
	agent, release, err := c.borrow(ctx, folder, schema.RoleHolder)
	if err != nil {
		return Upload{}, err
	}
	defer release()

	// Later releases must keep this name, or they would store again what is there.
	name := hex.EncodeToString(summary.Digest[:]) + t.Again
	options := eh.Options{How: t.How, AllowErased: t.AllowErased, Rounded: summary.RoundedColumns, Compare: !summary.Numbered}
	receipt, err := agent.Holder.UploadWith(ctx, name, counted(checked.Records(), int64(summary.Rows), c.config.Progress), options)
	upload := Upload{
		Holder: folder.Identity.Name, Records: receipt.Records, Repeated: receipt.Repeated, Batches: receipt.Batches,
		Skipped: summary.Skipped, Filled: summary.Filled, Rounded: summary.Rounded, Notes: orEmpty(summary.Notes), LeftOut: summary.LeftOut, Numbered: summary.Numbered,
		Number: receipt.Upload, Replaced: receipt.Replaced, Withdrawn: receipt.Withdrawn, Duplicates: receipt.Duplicates, Erased: receipt.Erased,
	}
	if err == nil && t.How == "" && summary.Numbered && receipt.Upload > 1 && receipt.Repeated == 0 {
		upload.Twin, receipt.Uncompared = c.As(upload.Holder).findTwin(ctx, upload)
	}
	if receipt.Uncompared != nil {
		note := fmt.Sprintf("these records could not be compared with those stored before: %v", receipt.Uncompared)
		upload.Notes = append(upload.Notes, note)
		c.notice("note: %s", note)
	}
	switch all := words.Count(summary.Rows, "record"); {
	case t.How != "" && (errors.Is(err, schema.ErrInvalid) || errors.Is(err, schema.ErrConflict) || errors.Is(err, dataset.ErrChanged)):
		err = fmt.Errorf("the stored records are as they were: %w", err)
	case err != nil && t.How != "":
		err = fmt.Errorf("%w; either none of the %s has taken effect or all of it, and the same command finishes it", err, t.How)
	case errors.Is(err, dataset.ErrChanged):
		err = fmt.Errorf("the first %d of %s are stored, but %w", receipt.Records, all, err)
	case err != nil:
		err = fmt.Errorf("%w; at least %d of %s are stored, and the same command stores the rest", err, receipt.Records, all)
	}
	return upload, err
}

// findTwin is for a holder whose keys have been replaced. An upload's name follows from those.
func (c *Client) findTwin(ctx context.Context, u Upload) (int, error) {
	n, view, err := c.read(ctx)
	if err != nil || len(view.KeysOf(u.Holder)) < 2 {
		return 0, err
	}
	all, err := listUploads(ctx, n, u.Holder)
	for _, other := range all {
		if other.Upload < u.Number && !other.Pending && other.Records > 0 && other.Records+other.Erased == u.Records+u.Withdrawn {
			return other.Upload, nil
		}
	}
	return 0, err
}

// counted reports how many of the items have been taken.
func counted[T any](items iter.Seq2[T, error], total int64, progress func(done, total int64)) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		var done int64
		for item, err := range items {
			if !yield(item, err) || err != nil {
				return
			}
			if done++; done%progressEvery == 0 || done == total {
				progress(done, total)
			}
		}
	}
}
