package events

import (
	"strconv"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/schema"
)

func TestARepeatIsKnownBySenderAndIDForABoundedTime(t *testing.T) {
	from := func(sender string, id int) party.Received {
		return party.Received{Header: schema.Header{Sender: sender, ID: strconv.Itoa(id)}}
	}
	var seen recentEvents
	const last = 2 * recentIDs
	for id := range last + 1 {
		seen.add(from("ca", id))
	}
	assert.True(t, seen.has(from("ca", last)))
	assert.True(t, seen.has(from("ca", last-recentIDs)))
	assert.False(t, seen.has(from("ca", 0)))
	assert.False(t, seen.has(from("cloud", last)), "one sender cannot hide another's event")
}
