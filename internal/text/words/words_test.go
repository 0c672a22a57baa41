package words

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestWords(t *testing.T) {
	assert.Equal(t, []string{"0 rows", "1 batch", "2 batches", "2 processes"}, []string{Count(0, "row"), Count(1, "batch"), Count(2, "batch"), Count(2, "process")})
	assert.Equal(t, []string{"999", "-100", "-1,000", "1,234,567"}, []string{Grouped(999), Grouped(-100), Grouped(-1000), Grouped(1234567)})
	assert.Equal(t, []string{"an operator", "a holder"}, []string{A("operator"), A("holder")})
	assert.Equal(t, []string{"0.5 kB", "1.0 MB"}, []string{Bytes(500), Bytes(1e6)})
}
