package eh

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestACommitIsDueOnceABlockOrManyPartsAreBehindIt(t *testing.T) {
	queue := func(count int, size int64) (parts []*part) {
		for range count {
			p := new(part)
			p.request.Blob.Size = size
			parts = append(parts, p)
		}
		return parts
	}
	assert.False(t, due(queue(1, 10*brokerBlock)), "its own end may be in the open block")
	assert.False(t, due(queue(4, brokerBlock/4)))
	assert.True(t, due(queue(5, brokerBlock/4)))
	assert.False(t, due(queue(mostPartsBehind, 1)))
	assert.True(t, due(queue(mostPartsBehind+1, 1)))
}
