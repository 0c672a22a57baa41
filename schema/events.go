package schema

// The ledger's entries. Only the GM writes them, in one hash chain.

// DeploymentCreated is the ledger's first entry, and starts version 1.
type DeploymentCreated struct {
	Deployment Deployment `json:"deployment"`
	MasterKey  Blob       `json:"master_key"`
	GroupKey   Blob       `json:"group_key"`
	Group      string     `json:"group"` // the suite's hash of the group key, in hex
	// Spreads has one item for each column, if the deployment was planned from a sample.
	Spreads []Spread `json:"spreads,omitempty"`
}

// Cause says who asked for a ledger entry.
type Cause struct {
	By string `json:"by"`
	// Operation is the ID of the operator's request, by which a retry is recognised.
	Operation string `json:"operation"`
}

// Enrolled admits a party.
type Enrolled struct {
	Cause
	Party Party `json:"party"`
}

// FunctionDefined names a weighted sum. A definition never changes.
type FunctionDefined struct {
	Cause
	Function Function `json:"function"`
}

// Granted gives an institution a function, on all records, from this version on.
type Granted struct {
	Cause
	Right
	Version uint64 `json:"version"`
	// Forced is set if the disclosure guard was overridden. Exposes then names
	// the columns that the institution can work out because of this grant.
	Forced  bool     `json:"forced,omitempty"`
	Exposes []string `json:"exposes,omitempty"`
	// Findings is all that the guard found this grant to give away, forced or not.
	Findings []Finding `json:"findings,omitempty"`
	// SafePrecision is a precision with which the function would have had no finding, if there is one.
	SafePrecision string `json:"safe_precision,omitempty"`
}

// ReadsClosed ends the serving of whole batches, for everyone and for good. The
// cloud then serves only projections, to which it can add noise.
type ReadsClosed struct {
	Cause
	// Version is the first of which no whole batch was served. Unless that is the
	// current one, a version-bumped that revokes nothing follows.
	Version uint64 `json:"version"`
}

// StrictEnabled makes every finding of the disclosure guard refuse a grant, for good.
type StrictEnabled struct {
	Cause
}

// PartyRemoved shuts a party out for good. Its name is never used again, and a holder's records stay.
type PartyRemoved struct {
	Cause
	Name string `json:"name"`
	Role Role   `json:"role"`
	// Version, if set, is that of the version-bumped which follows. It lists the rights that an institution loses.
	Version uint64 `json:"version,omitempty"`
}

// PartyRekeyed gives a party new keys, and ends the old ones. It keeps its name, and its records or rights.
type PartyRekeyed struct {
	Cause
	Party Party `json:"party"`
	// Version, if set, is that of the version-bumped which follows.
	Version uint64 `json:"version,omitempty"`
}

// FunctionRetired ends new grants of a function. The rights that are held go on.
type FunctionRetired struct {
	Cause
	Function string `json:"function"`
}

// VersionBumped starts a new version, which revokes the rights that it lists. It may list none.
type VersionBumped struct {
	Cause
	Version  uint64  `json:"version"`
	Revoked  []Right `json:"revoked"`
	Reason   string  `json:"reason,omitempty"`
	GroupKey Blob    `json:"group_key"`
	Group    string  `json:"group"` // the suite's hash of the group key, in hex
	// Broadcasts has one update for each function that was held before the bump.
	Broadcasts []Broadcast `json:"broadcasts"`
	// Ineffective lists the revoked rights that the institution can rebuild from those that it keeps.
	Ineffective []Ineffective `json:"ineffective,omitempty"`
}

// Broadcast locates the update information (the paper's UPI) for one function.
type Broadcast struct {
	Function string `json:"function"`
	Update   Blob   `json:"update"`
}

// Ineffective is a revocation that has no effect until the functions in Through are revoked too.
type Ineffective struct {
	Right
	Through []string `json:"through"`
}

// The other events.

// UPIBroadcast tells the holders of a function to move their keys to Version.
type UPIBroadcast struct {
	Broadcast
	Version uint64   `json:"version"`
	Holders []string `json:"holders"`
}

// KeyIssued records that the CA made a function key.
type KeyIssued struct {
	Right
	Version uint64 `json:"version"`
}

// UpdateKeyIssued records that the cloud has the key that leads to Version.
type UpdateKeyIssued struct {
	Version uint64 `json:"version"`
	Bytes   int64  `json:"bytes"`
}

// BatchStored records an acknowledged batch. Batches are numbered from 1, in upload order.
type BatchStored struct {
	Batch   int    `json:"batch"`
	Holder  string `json:"holder"`
	Records int    `json:"records"`
	Version uint64 `json:"version"`
	Bytes   int64  `json:"bytes"`
	// Pending marks a batch of an update or a replacement. It counts once a records-changed has added it.
	Pending bool `json:"pending,omitempty"`
}

// RecordsChanged records an erasure, an update or a replacement, which took effect all at once.
type RecordsChanged struct {
	Revision int    `json:"revision"` // counts these events, from 1
	Holder   string `json:"holder"`
	By       string `json:"by"`
	How      Edit   `json:"how"`
	Added    int64  `json:"added"`
	Erased   int64  `json:"erased"`
	// Discarded counts the erased records that were still pending, and so are not among Erased.
	Discarded int64 `json:"discarded,omitempty"`
	// Version is the current one. The bytes are gone once a later one has completed.
	Version uint64 `json:"version"`
}

// RecordsPurged says that the broker no longer holds the identifier or the
// ciphertext of any record that was erased before Version began.
type RecordsPurged struct {
	Version uint64 `json:"version"`
	Records int64  `json:"records"` // those since the last such event
}

// CiphertextsServed records that the cloud is about to let an institution read
// the first Batches batches. Reads of the same batches within a minute share one event.
type CiphertextsServed struct {
	Right
	Version uint64 `json:"version"`
	Batches int    `json:"batches"`
	Records int64  `json:"records"`
	// Revision is that of the last records-changed. What it had erased, or had yet to add, is not served.
	Revision int `json:"revision,omitempty"`
}

// ReencryptionProgress says how many of the batches that were stored before Version have reached it.
type ReencryptionProgress struct {
	Version uint64 `json:"version"`
	Done    int    `json:"done"`
	Total   int    `json:"total"`
}

// ReencryptionFailing reports a batch that keeps failing. The cloud goes on trying.
type ReencryptionFailing struct {
	Version  uint64 `json:"version"`
	Batch    int    `json:"batch"`
	Attempts int    `json:"attempts"`
	Problem  string `json:"problem"`
}

// ReencryptionCompleted says that no batch is behind Version, and that all older
// ciphertexts and update keys are deleted. It covers every earlier version too:
// revocations in quick succession may share one.
type ReencryptionCompleted struct {
	Version uint64 `json:"version"`
	Batches int    `json:"batches"`
	Records int64  `json:"records"`
}

// RequestDenied reports a refused request. These events are rate-limited.
type RequestDenied struct {
	// Party is the sender if Verified is set, and otherwise only the Token in the request's subject.
	Party     string `json:"party"`
	Verified  bool   `json:"verified"`
	Operation string `json:"operation"`
	Code      string `json:"code"`
	Message   string `json:"message"`
	// Suppressed counts this sender's refusals, since its last such event, for which no event was published.
	Suppressed int `json:"suppressed,omitempty"`
}

// EventRejected reports a ledger message that is forged, altered or out of order.
type EventRejected struct {
	Position uint64 `json:"position"` // its sequence number in the event stream
	Problem  string `json:"problem"`
}

// CopyRefused reports that a second copy of a service has stopped, since another is at work.
// Whoever started it has the service's keys.
type CopyRefused struct {
	Role Role `json:"role"`
}

// CopyTookOver reports that a copy of a service has started work, since the one before no longer answered.
type CopyTookOver struct {
	Role Role `json:"role"`
}
