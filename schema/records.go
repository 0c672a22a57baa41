package schema

// The requests that change records, and those that read records which can change.
// A set of slots or of batches is a string of bits: number k is bit k%8 of byte k/8.

// Edit is a way to change a holder's records.
type Edit string

// The edits.
const (
	EditErase   Edit = "erase"   // takes records away
	EditUpdate  Edit = "update"  // an upload takes the place of the records with its identifiers
	EditReplace Edit = "replace" // an upload takes the place of all
)

// Labels says what an upload's records are labelled with. It is empty if the holder does not say.
type Labels string

// The kinds of labels.
const (
	// LabelIdentifiers name the same patient in all of a holder's uploads.
	LabelIdentifiers Labels = "identifiers"
	// LabelRowNumbers name a row of one upload. They are never withdrawn, screened, or matched with another upload's labels.
	LabelRowNumbers Labels = "row-numbers"
)

// Known reports whether l is one of the kinds, or empty.
func (l Labels) Known() bool { return l == "" || l == LabelIdentifiers || l == LabelRowNumbers }

// BeginRequest comes before an upload's first part.
type BeginRequest struct {
	// Restricts announces pending parts or rounded columns, of which a reader of whole
	// batches would know nothing. The first such request in a deployment closes whole-batch reads.
	Restricts bool `json:"restricts,omitempty"`
	// Records counts the upload's rows, if the holder knows that none of them is stored yet.
	// If they cannot fit, the answer is ErrLimit, and whole-batch reads stay open.
	Records int64 `json:"records,omitempty"`
}

// BeginReply says whether the holder has withdrawals, and so needs to screen its rows.
type BeginReply struct {
	Screen bool `json:"screen"`
}

// ScreenRequest asks which of some identifiers have been erased by name. They are not stored.
type ScreenRequest struct {
	IDs []string `json:"ids"`
}

// ScreenReply has the set of their places in the request.
type ScreenReply struct {
	Withdrawn []byte `json:"withdrawn,omitempty"`
}

// CommitPartRequest is CommitBatchRequest for an upload that has sent a BeginRequest.
type CommitPartRequest struct {
	CommitBatchRequest
	// Blank is the set of slots whose rows the holder has left out. Their identifiers are empty.
	Blank []byte `json:"blank,omitempty"`
	// AllowErased stores rows whose identifiers were erased by name. Otherwise the cloud erases those at once.
	AllowErased bool `json:"allow_erased,omitempty"`
	// Rounded is the set of columns, from 0, in which the holder has rounded cells.
	Rounded []byte `json:"rounded,omitempty"`
}

// FinishRequest follows an upload's last part. With How, it makes a pending upload
// count, and erases what that replaces. Without, it changes nothing.
type FinishRequest struct {
	Change
	Upload int  `json:"upload"`
	Parts  int  `json:"parts"`
	How    Edit `json:"how,omitempty"`
}

// FinishReply counts records.
type FinishReply struct {
	Added    int64 `json:"added,omitempty"`
	Replaced int64 `json:"replaced,omitempty"`
	// These two are set only without How. Duplicates have an identifier that another of the holder's
	// uploads has too, and Erased have been erased since the upload was first made.
	Duplicates int64 `json:"duplicates,omitempty"`
	Erased     int64 `json:"erased,omitempty"`
}

// EraseRequest erases a holder's records, all or none. It has one of IDs, Upload and All,
// or else IDs and the Upload to which they are confined.
type EraseRequest struct {
	Change
	// Holder is needed from an operator. A holder erases only its own.
	Holder string `json:"holder,omitempty"`
	// IDs are also withdrawn: the holder's later uploads leave them out. Row numbers
	// are not, and one that could mean more than one patient is ErrInvalid.
	IDs    []string `json:"ids,omitempty"`
	Upload int      `json:"upload,omitempty"`
	All    bool     `json:"all,omitempty"`
	// AllowUnknown withdraws all the IDs, also those that no record has. None is taken for a row number.
	AllowUnknown bool `json:"allow_unknown,omitempty"`
}

// EraseReply counts the records that were erased, pending ones too.
type EraseReply struct {
	Erased int64 `json:"erased"`
	// Unknown is the set of places in IDs that name neither a record nor an earlier withdrawal.
	// If it has any, nothing is erased. That is not sent as a refusal, since refusals are published.
	Unknown []byte `json:"unknown,omitempty"`
	// Ahead counts the identifiers that no record has, and that this request has withdrawn.
	Ahead int `json:"ahead,omitempty"`
	// RowNumbers counts the IDs that number a row. Those rows are erased
	// and nothing is withdrawn, but with AllowUnknown it is the other way round.
	RowNumbers int `json:"row_numbers,omitempty"`
}

// UploadsRequest asks for a holder's uploads, from the one after the number After.
type UploadsRequest struct {
	Holder string `json:"holder"`
	After  int    `json:"after,omitempty"`
}

// UploadsReply has the next few. It is empty after the last.
type UploadsReply struct {
	Uploads []UploadState `json:"uploads,omitempty"`
}

// UploadState is what has become of one upload.
type UploadState struct {
	Upload  int   `json:"upload"`
	Batch   int   `json:"batch"` // its first
	Batches int   `json:"batches"`
	Records int64 `json:"records"` // those that are left
	Erased  int64 `json:"erased"`
	Pending bool  `json:"pending,omitempty"`
	// Added is the revision that made it count, or 0 for a plain upload. Ended is the one that left nothing of it.
	Added int `json:"added,omitempty"`
	Ended int `json:"ended,omitempty"`
}

// SelectRequest begins a computation, by the right to Function.
type SelectRequest struct {
	Function string `json:"function"`
	// Holder keeps only this holder's records.
	Holder string `json:"holder,omitempty"`
	// Since is an earlier Selection's Cursor, and keeps only what has changed since. "0" is the start.
	// That selection must have been for this Function, and for this Holder or for all.
	Since string `json:"since,omitempty"`
}

// Selection is the records at one moment.
type Selection struct {
	Revision int    `json:"revision"`
	Cursor   string `json:"cursor"`
	// Read is the set of batches to read, which have this many Records.
	Read    []byte `json:"read,omitempty"`
	Records int64  `json:"records"`
	// Rounded is the set of columns in which the holder of any of those has rounded cells.
	Rounded []byte `json:"rounded,omitempty"`
	// Reduced is the set of batches that have lost records which counted at Since.
	Reduced []byte `json:"reduced,omitempty"`
}

// Coverage is the records that a computation has results for. Only a change to those overtakes it.
type Coverage struct {
	// Batches is the Read of its Selection.
	Batches []byte `json:"batches,omitempty"`
}

// DescribeRequest asks about one batch of a Selection.
type DescribeRequest struct {
	Function string `json:"function"`
	Batch    int    `json:"batch"`
	Revision int    `json:"revision"`
	Since    string `json:"since,omitempty"`
	// Covers is as in a ReadRequest.
	Covers *Coverage `json:"covers,omitempty"`
}

// Description is what the catalog says of a batch.
type Description struct {
	Holder  string `json:"holder"`
	Upload  int    `json:"upload"`
	Records int    `json:"records"` // those that are left
	// Removed is the set of slots that have been erased between the request's Since and its Revision.
	Removed []byte `json:"removed,omitempty"`
}
