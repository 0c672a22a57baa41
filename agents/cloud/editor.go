package cloud

import (
	"context"
	"errors"
	"time"

	"github.com/ehrshare/ehrshare/internal/catalog"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/schema"
)

// editor answers the requests that erase, update or replace records, and those that prepare for them.
type editor struct {
	gate        *gate
	secrets     secrets
	identifiers *identifiers
	// entryRoom is how many bytes one entry of the catalog may take.
	entryRoom  func() int
	closeReads func(context.Context) error
	// admit, if set, refuses an upload whose req.Records more rows cannot fit. That is 0 if their number is not known.
	admit func(ctx context.Context, holder string, req schema.BeginRequest) error
	// checkEntry, if set, may refuse the entry that an edit is about to append.
	checkEntry func(*catalog.Catalog, *catalog.Edit, *catalog.Entry) error
	// inspect reads a whole batch, and says what is wrong with it, if anything.
	inspect func(context.Context, catalog.State) (problem string, err error)
	// revised is called when a revision is in the catalog.
	revised func(context.Context) error
}

// begin comes before an upload's first part.
func (e *editor) begin(ctx context.Context, caller schema.Party, req schema.BeginRequest) (schema.BeginReply, error) {
	if err := e.checkRoom(ctx, caller.Name, req); err != nil {
		return schema.BeginReply{}, err
	}
	if req.Restricts {
		if err := e.closeReads(ctx); err != nil {
			return schema.BeginReply{}, err
		}
	}
	return schema.BeginReply{Screen: e.gate.log.Known().Screens(caller.Name)}, nil
}

func (e *editor) checkRoom(ctx context.Context, holder string, req schema.BeginRequest) error {
	if e.admit == nil {
		return nil
	}
	return e.admit(ctx, holder, req)
}

// resuming makes the handler with which a holder finds where its upload goes on. It refuses
// a stored part that is damaged. At the first part that is missing, it refuses the rest if that cannot fit.
func (e *editor) resuming(find handler[schema.Part, schema.PartReply]) handler[schema.Part, schema.PartReply] {
	return func(ctx context.Context, caller schema.Party, part schema.Part) (schema.PartReply, error) {
		found, err := find(ctx, caller, part)
		if err != nil {
			return found, err
		}
		if found.Batch == 0 {
			return found, e.checkRoom(ctx, caller.Name, schema.BeginRequest{Restricts: part.Pending, Records: part.Remaining})
		}
		batch, err := e.gate.log.Known().State(found.Batch)
		if err != nil {
			return found, err
		}
		return found, e.checkReadable(ctx, batch)
	}
}

// checkReadable refuses to go on with an upload that has lost one of these batches.
func (e *editor) checkReadable(ctx context.Context, batches ...catalog.State) error {
	for _, batch := range batches {
		problem, err := e.inspect(ctx, batch)
		if err != nil {
			return err
		}
		if problem != "" {
			return schema.ErrDamaged.Withf("%v; drop that upload with `ehrshare erase --upload %d`, and then upload it again", damagedBatch(batch, problem), batch.Upload)
		}
	}
	return nil
}

// screen lets a holder leave out withdrawn rows before it encrypts them, so that they never reach the disk.
func (e *editor) screen(_ context.Context, caller schema.Party, req schema.ScreenRequest) (schema.ScreenReply, error) {
	hashes := e.secrets.withdrawals(caller.Name, req.IDs)
	return schema.ScreenReply{Withdrawn: e.gate.log.Known().WithdrawnAmong(hashes)}, nil
}

// finish follows an upload's last part. It makes an update or a replacement count, and only reports on a plain upload.
func (e *editor) finish(ctx context.Context, caller schema.Party, req schema.FinishRequest) (none schema.FinishReply, err error) {
	cat := e.gate.log.Known()
	if req.How == "" {
		return e.reportOnUpload(ctx, cat, caller.Name, req.Upload)
	}
	if _, err := cat.PendingUpload(caller.Name, req.Upload, req.Parts); err != nil {
		return none, err
	}
	// Nothing is erased in favour of records that cannot be read.
	if err := e.checkReadable(ctx, cat.StatesIn(caller.Name, req.Upload)...); err != nil {
		return none, err
	}
	edit := &catalog.Edit{Holder: caller.Name, How: req.How, Upload: req.Upload, Parts: req.Parts}
	switch req.How {
	case schema.EditUpdate:
		edit.Search = catalog.NewSearchBeside(caller.Name, req.Upload)
		if err := e.identifiers.eachRecord(ctx, cat.StatesIn(caller.Name, req.Upload), edit.Search.Want); err != nil {
			return none, err
		}
	case schema.EditReplace: // it needs no search, so it also does away with a batch that cannot be read
	default:
		return none, schema.ErrInvalid.Withf("an upload cannot finish as %.32q; choose update or replace", req.How)
	}
	event, err := e.revise(ctx, caller, req.Change, edit)
	return schema.FinishReply{Added: event.Added, Replaced: event.Erased}, err
}

// reportOnUpload counts an upload's records that have been erased, and those whose identifiers another upload has too.
func (e *editor) reportOnUpload(ctx context.Context, cat *catalog.Catalog, holder string, number int) (reply schema.FinishReply, err error) {
	upload, err := cat.Upload(holder, number)
	if err != nil {
		return reply, err
	}
	reply.Erased = upload.Erased
	search := catalog.NewSearchBeside(holder, number)
	if len(search.Unread(cat)) == 0 {
		return reply, nil
	}
	own := cat.StatesIn(holder, number)
	if err := e.identifiers.eachRecord(ctx, own, search.Want); err != nil {
		return reply, err
	}
	if err := e.search(ctx, search); err != nil {
		return reply, err
	}
	err = e.identifiers.eachRecord(ctx, own, func(tag catalog.Tag) {
		if search.Found(tag) {
			reply.Duplicates++
		}
	})
	return reply, err
}

// erase erases some records, all or none. A request that is refused must not close whole-batch reads, so the checks come first.
func (e *editor) erase(ctx context.Context, caller schema.Party, req schema.EraseRequest) (none schema.EraseReply, err error) {
	holder, err := catalog.HolderFor(e.gate.ledger.KnownLedger(), caller, req.Holder)
	if err != nil {
		return none, err
	}
	if err := e.gate.log.Known().CheckErasure(holder, req); err != nil {
		return none, err
	}
	edit := &catalog.Edit{Holder: holder, How: schema.EditErase, All: req.All}
	if len(req.IDs) == 0 {
		edit.Upload = req.Upload // beside identifiers, it only confines the search
	}
	// A repeat of a request that took effect gets the first answer, though its rows are gone.
	_, done := e.gate.log.Known().Outcome(requestName(caller, req.Change))
	if len(req.IDs) > 0 && !done {
		verdict, err := e.findNamed(ctx, edit, req)
		if err != nil || verdict.Unknown.Len() > 0 {
			return schema.EraseReply{Unknown: verdict.Unknown}, err
		}
	}
	if err := e.closeReads(ctx); err != nil {
		return none, err
	}
	event, err := e.revise(ctx, caller, req.Change, edit)
	return schema.EraseReply{Erased: event.Erased + event.Discarded, Ahead: edit.Verdict.Ahead, RowNumbers: edit.Verdict.RowNumbers}, err
}

// findNamed adds to an erasure the records that a request names, and says what those names are.
func (e *editor) findNamed(ctx context.Context, edit *catalog.Edit, req schema.EraseRequest) (catalog.Verdict, error) {
	hashes := e.secrets.withdrawals(edit.Holder, req.IDs)
	edit.Search = catalog.NewSearch(edit.Holder, req)
	for i, tag := range e.identifiers.tag(req.IDs) {
		edit.Search.Want(tag)
		edit.Names = append(edit.Names, catalog.Name{Tag: tag, Hash: hashes[i]})
	}
	if err := e.search(ctx, edit.Search); err != nil {
		return catalog.Verdict{}, err
	}
	return e.gate.log.Known().Judge(edit.Search, edit.Names)
}

// search reads the batches that s has not seen yet. s may be nil.
func (e *editor) search(ctx context.Context, s *catalog.Search) error {
	if s == nil {
		return nil
	}
	cat, err := e.gate.log.Latest(ctx)
	if err != nil {
		return err
	}
	return e.identifiers.eachBatch(ctx, s.Unread(cat), s.Match)
}

// requestName is the same in each repeat of a request.
func requestName(caller schema.Party, change schema.Change) string {
	return schema.Token(caller.Name) + " " + change.Operation
}

// revise puts an edit in the catalog, and returns its event. That is zero if it changed nothing.
func (e *editor) revise(ctx context.Context, caller schema.Party, change schema.Change, edit *catalog.Edit) (none schema.RecordsChanged, err error) {
	if change.Operation == "" || len(change.Operation) > schema.MaxName {
		return none, schema.ErrInvalid.Withf("a change needs a random operation ID of at most %d bytes", schema.MaxName)
	}
	edit.By = caller.Name
	edit.Request = requestName(caller, change)
	for {
		if err := e.search(ctx, edit.Search); err != nil {
			return none, err
		}
		cat, err := e.gate.commit(ctx, caller, func(cat *catalog.Catalog) (*catalog.Entry, error) {
			entry, err := edit.Next(cat, party.NewAttempt(), e.entryRoom(), time.Now())
			if err != nil || e.checkEntry == nil {
				return entry, err
			}
			return entry, e.checkEntry(cat, edit, entry)
		})
		if errors.Is(err, catalog.ErrUnsearched) {
			continue
		}
		if err != nil {
			return none, err
		}
		e.identifiers.forgetEmpty(cat)
		event, _ := cat.Outcome(edit.Request)
		return event, e.revised(ctx)
	}
}
