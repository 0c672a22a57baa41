package schema

// Room says how full the broker is. All sizes are in bytes, of one replica.
type Room struct {
	// Limit is the least limit that the cloud knows of, and LimitedBy says which that is.
	// Limit is 0 if it knows of none, and Left and Short then mean nothing.
	Limit     int64       `json:"limit"`
	LimitedBy LimitSource `json:"limited_by,omitempty"`
	// Used is how much of the limit is taken.
	Used int64 `json:"used"`
	// Left is how much more can be uploaded. The rest of the limit is kept for re-encryption.
	Left int64 `json:"left"`
	// Short is how much a re-encryption lacks, for its update keys and a second copy of each batch.
	Short int64 `json:"short"`
	// Quotas lists the holders that have one, by name.
	Quotas []Quota `json:"quotas,omitempty"`
}

// LimitSource says where a limit on storage is set.
type LimitSource string

// The limits that a cloud can know of.
const (
	// LimitedByBroker is the max_file of the cloud's account. The embedded broker sets that from its disk.
	LimitedByBroker LimitSource = "broker"
	// LimitedByMaxStore is the limit that the cloud was started with.
	LimitedByMaxStore LimitSource = "max-store"
)

// Quota is how many bytes one holder may store, and how many its batches take, pending ones too.
type Quota struct {
	Holder string `json:"holder"`
	Limit  int64  `json:"limit"`
	Used   int64  `json:"used"`
}
