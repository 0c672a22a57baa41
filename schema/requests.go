package schema

// Empty is a request or reply that says nothing.
type Empty struct{}

// Change identifies a request that may add a ledger entry.
type Change struct {
	// Operation is a random ID that stays the same on every attempt, so that the change is made once.
	Operation string `json:"operation"`
}

// EnrollRequest admits a holder, institution, observer, worker or operator.
type EnrollRequest struct {
	Change
	Party Party `json:"party"`
}

// DefineRequest adds a function.
type DefineRequest struct {
	Change
	Function Function `json:"function"`
}

// GrantRequest gives a right. Force overrides the disclosure guard.
type GrantRequest struct {
	Change
	Right
	Force bool `json:"force,omitempty"`
}

// RevokeRequest takes away Rights, and every right of Institutions, for the cost of one version.
type RevokeRequest struct {
	Change
	Rights       []Right  `json:"rights,omitempty"`
	Institutions []string `json:"institutions,omitempty"`
	Reason       string   `json:"reason,omitempty"`
}

// NameRequest names the party to remove, or the function to retire.
type NameRequest struct {
	Change
	Name string `json:"name"`
}

// RotateRequest starts a version that revokes nothing.
type RotateRequest struct {
	Change
	Reason string `json:"reason,omitempty"`
	// From, if set, makes it change nothing unless this is still the current version.
	From uint64 `json:"from,omitempty"`
}

// ChangeReply numbers the ledger entry that a change made. It is 0 if the ledger already said as much.
type ChangeReply struct {
	Entry uint64 `json:"entry"`
}

// Sealed is a secret under an institution's SealingKey.
type Sealed struct {
	Data []byte `json:"data"`
}

// ConsumerRequest finds or makes one of the caller's durable consumers, or removes it.
type ConsumerRequest struct {
	Name string `json:"name"`
	// After is the stream position after which a new consumer starts.
	After  uint64 `json:"after,omitempty"`
	Remove bool   `json:"remove,omitempty"`
}

// ConsumerReply gives the consumer's name on the broker.
type ConsumerReply struct {
	Consumer string `json:"consumer"`
}

// FunctionRequest names one of the caller's functions.
type FunctionRequest struct {
	Function string `json:"function"`
}

// Parcel is a large reply of the CA with its first chunk. The rest is fetched within a minute.
type Parcel struct {
	Blob  Blob   `json:"blob"`
	First []byte `json:"first"`
}

// ParcelRequest asks for another chunk of a Parcel.
type ParcelRequest struct {
	SHA256 string `json:"sha256"`
	Index  int    `json:"index"`
}

// Chunk is one piece of a Blob.
type Chunk struct {
	Data []byte `json:"data"`
}

// Draft names an object on its way to the cloud.
type Draft struct {
	// Version is the one that a batch is encrypted for, or that an update key leads to.
	Version uint64 `json:"version"`
	// Attempt is 32 random hex digits, new each time that the object is sent.
	Attempt string `json:"attempt"`
}

// PutChunkRequest stores one chunk of a Draft. A stored chunk never changes.
type PutChunkRequest struct {
	Draft
	Index int    `json:"index"`
	Data  []byte `json:"data"`
}

// Part names one batch of one of the caller's uploads. Parts are committed in order, from 0.
type Part struct {
	Upload string `json:"upload"`
	Index  int    `json:"index"`
	// Pending marks a part of an update or a replacement, which does not count until the upload is finished.
	Pending bool `json:"pending,omitempty"`
	// Remaining is set only in a request to find the part. It counts the upload's rows from this
	// part on, if the holder knows. If the part is missing and they cannot fit, the answer is ErrLimit.
	Remaining int64 `json:"remaining,omitempty"`
}

// CommitBatchRequest makes a Draft count. If the part is already stored, nothing changes.
type CommitBatchRequest struct {
	Draft
	Part Part `json:"part"`
	Blob Blob `json:"blob"`
	// Fingerprint is a hash of the records under the holder's own secret, with
	// which it tells a repeated part from a different one.
	Fingerprint string `json:"fingerprint"`
	Labels      Labels `json:"labels,omitempty"`
}

// PartReply describes a stored part. Batch is 0 if there is none.
type PartReply struct {
	Batch       int    `json:"batch"`
	Fingerprint string `json:"fingerprint"`
	// Upload numbers the holder's uploads from 1. It is 0 if the cloud does not say.
	Upload int `json:"upload,omitempty"`
	// Withdrawn counts the part's rows that were left out, because their identifiers had been erased.
	Withdrawn int `json:"withdrawn,omitempty"`
	// LeftOut has their slots, or is nil.
	LeftOut *Slots `json:"left_out,omitempty"`
	// Labels is what the part's commit said.
	Labels Labels `json:"labels,omitempty"`
}

// Slots are some of one batch's.
type Slots struct {
	// Set has slot k as bit k%8 of byte k/8.
	Set []byte `json:"set"`
}

// CommitKeyRequest hands the cloud an update key that was sent as a Draft.
type CommitKeyRequest struct {
	Draft
	Blob Blob `json:"blob"`
}

// Holdings counts what the cloud stores.
type Holdings struct {
	Batches int   `json:"batches"`
	Records int64 `json:"records"`
}

// ReadRequest asks for one chunk of a batch, by the right to Function, at the current Version.
type ReadRequest struct {
	Function string `json:"function"`
	Version  uint64 `json:"version"`
	Batch    int    `json:"batch"`
	Index    int    `json:"index"`
	// Project asks for the batch's projection for Function in place of its whole
	// ciphertext, and is required once reads are closed. A cloud that cannot
	// project serves the whole one, which decrypts in the same way.
	Project bool `json:"project,omitempty"`
	// Revision is that of the caller's Selection. If a later one has erased
	// a record of Batch or of Covers, the answer is ErrOvertaken.
	Revision int `json:"revision,omitempty"`
	// Covers may be nil, and then any later revision overtakes the read.
	Covers *Coverage `json:"covers,omitempty"`
}

// ReadReply holds the chunk, and describes the whole Batch.
type ReadReply struct {
	Blob Blob   `json:"blob"`
	Data []byte `json:"data"`
	// Holder stored the batch, as a part of the upload with this number.
	Holder string `json:"holder,omitempty"`
	Upload int    `json:"upload,omitempty"`
	// Erased is the set of slots that hold no record: slot k is bit k%8 of byte k/8.
	Erased []byte `json:"erased,omitempty"`
}

// CloudStatus says how far the cloud has come.
type CloudStatus struct {
	Holdings
	Version   uint64                `json:"version"`
	Completed uint64                `json:"completed"` // no batch is behind this version
	Behind    int                   `json:"behind"`    // batches not known to be at Version
	Failing   []ReencryptionFailing `json:"failing,omitempty"`
	// IdleMillis is how long ago re-encryption that is owed last moved. It is 0 when none is owed.
	IdleMillis int64 `json:"idle_ms,omitempty"`
	// Uncounted is how many batches have a number and are not among Batches: pending ones, and those erased whole.
	Uncounted int `json:"uncounted,omitempty"`
	// Unpurged counts the erased records whose bytes are still on the broker. The first
	// was erased at UnpurgedSince, in Unix milliseconds.
	Unpurged      int64 `json:"unpurged,omitempty"`
	UnpurgedSince int64 `json:"unpurged_since_ms,omitempty"`
	// UnpurgedDrafts counts the unfinished transfers that may hold an erased record. UnpurgedSince covers them too.
	UnpurgedDrafts int `json:"unpurged_drafts,omitempty"`
	// Room is nil if the cloud does not say.
	Room *Room `json:"room,omitempty"`
}

// VerifyRequest has the cloud read one batch.
type VerifyRequest struct {
	Batch int `json:"batch"`
}

// BatchReport describes a batch as the cloud's catalog has it, and holds none of its content.
type BatchReport struct {
	Stored BatchStored `json:"stored"`
	// Problem says why the batch cannot be read as it was stored. Upload is set only with it.
	Problem string `json:"problem,omitempty"`
	Upload  int    `json:"upload,omitempty"`
}
