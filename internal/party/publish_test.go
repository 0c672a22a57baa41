package party

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

// An event that is sent again after an upgrade must still be known for a repeat.
func TestAnEventsIDIsPinned(t *testing.T) {
	// The first half of the SHA-256 of "payloadsubject occasion".
	assert.Equal(t, "a06370d45e0e6e9276f875dab8ad3944", eventID([]byte("payload"), "subject", "occasion"))
}
