package delimited

import (
	"bytes"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestTheQuickSearchesAgreeWithTheLibrarys(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 2000 {
		line := make([]byte, random.IntN(700))
		for i := range line {
			line[i] = ",,-+\xac\xad\x00\xff1"[random.IntN(9)]
		}
		require.Equal(t, bytes.Split(line, []byte(",")), split(nil, line, ','))
		for i := 0; len(line) > 0 && i < random.IntN(3); i++ {
			line[random.IntN(len(line))] = "\r\n"[random.IntN(2)]
		}
		require.Equal(t, bytes.IndexAny(line, "\r\n"), lineEnd(line))
	}
}
