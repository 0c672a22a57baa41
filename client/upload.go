package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/ehrshare/ehrshare/agents/eh"
	"github.com/ehrshare/ehrshare/dataset"
	"github.com/ehrshare/ehrshare/internal/ops"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/text/words"
	"github.com/ehrshare/ehrshare/schema"
)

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
	upload := ops.Upload{
		Table:    checked,
		Options:  eh.Options{How: t.How, AllowErased: t.AllowErased, Compare: !summary.Numbered},
		Copy:     t.Again,
		Progress: c.config.Progress,
	}
	if upload.LacksIdentifiers() {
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

	stored, err := upload.Store(ctx, agent.Holder.UploadWith)
	described := describeUpload(folder.Identity.Name, summary, stored)
	appendedAnew := err == nil && t.How == "" && stored.Repeated == 0
	if appendedAnew && summary.Numbered && stored.Upload > 1 {
		described.Twin, stored.Uncompared = c.findTwin(ctx, folder, stored)
	}
	if stored.Uncompared != nil {
		note := fmt.Sprintf("these records could not be compared with those stored before: %v", stored.Uncompared)
		described.Notes = append(described.Notes, note)
		c.notice("note: %s", note)
	}
	return described, sayWhatIsStored(err, t.How, stored.Records, summary.Rows)
}

func (c *Client) findTwin(ctx context.Context, folder *party.Folder, stored eh.Outcome) (int, error) {
	holder, err := c.connect(ctx, folder)
	if err != nil {
		return 0, err
	}
	return holder.FindTwin(ctx, stored)
}

func describeUpload(holder string, summary dataset.Summary, stored eh.Outcome) Upload {
	return Upload{
		Holder:     holder,
		Records:    stored.Records,
		Repeated:   stored.Repeated,
		Batches:    stored.Batches,
		Skipped:    summary.Skipped,
		Filled:     summary.Filled,
		Rounded:    summary.Rounded,
		Notes:      orEmpty(summary.Notes),
		LeftOut:    summary.LeftOut,
		Number:     stored.Upload,
		Replaced:   stored.Replaced,
		Withdrawn:  stored.Withdrawn,
		Duplicates: stored.Duplicates,
		Erased:     stored.Erased,
		Numbered:   summary.Numbered,
	}
}

// sayWhatIsStored adds to an upload's error how much of the table has been stored, and how to finish.
func sayWhatIsStored(err error, how schema.Edit, stored int64, rows int) error {
	if err == nil {
		return nil
	}
	appending := how == ""
	fileChanged := errors.Is(err, dataset.ErrChanged)
	refused := errors.Is(err, schema.ErrInvalid) || errors.Is(err, schema.ErrConflict)
	damaged := errors.Is(err, schema.ErrDamaged)
	noRoom := errors.Is(err, schema.ErrLimit)
	all := words.Count(rows, "record")
	switch {
	case noRoom && !appending:
		return fmt.Errorf("%w; the stored records are as they were. Once there is room, the same command finishes the %s; to give it up, erase any pending upload that `ehrshare uploads` lists", err, how)
	case noRoom && stored == 0:
		return fmt.Errorf("%w; none of the %s is stored, so run the same command once there is room", err, all)
	case noRoom:
		return fmt.Errorf("%w; the first %d of %s are stored, and count. Once there is room, the same command stores the rest; to take them back, erase the upload, which `ehrshare uploads` lists", err, stored, all)
	case appending && fileChanged:
		return fmt.Errorf("the first %d of %s are stored, but %w", stored, all, err)
	case appending && (damaged || errors.Is(err, schema.ErrConflict)):
		return err // it has its own next step, and the same command would fail again
	case appending:
		return fmt.Errorf("%w; at least %d of %s are stored, and the same command stores the rest", err, stored, all)
	case refused || damaged || fileChanged:
		return fmt.Errorf("the stored records are as they were: %w", err)
	}
	return fmt.Errorf("%w; either none of the %s has taken effect or all of it, and the same command finishes it", err, how)
}
