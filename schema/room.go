package schema

// Room is how much more the cloud can store.
type Room struct {
	Left int64 `json:"left"`
}
