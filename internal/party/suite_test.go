package party

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/ehrshare/ehrshare/schema"
)

func TestAWeightIsAnIntegerOfBoundedLength(t *testing.T) {
	longest := strings.Repeat("9", maxWeightDigits)
	for weight, sound := range map[string]bool{"-7": true, longest: true, longest + "9": false, "0.5": false, "": false} {
		_, err := Weights(schema.Function{Weights: []string{weight}})
		assert.Equal(t, sound, err == nil, weight)
	}
}
