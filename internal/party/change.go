package party

import (
	"crypto/rand"

	"github.com/ehrshare/ehrshare/schema"
)

// NewChange names a request, so that it takes effect once however often it is sent.
func NewChange() schema.Change { return schema.Change{Operation: rand.Text()} }
