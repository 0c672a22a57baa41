package events

import (
	"log/slog"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/ehrshare/ehrshare/internal/party"
)

func TestEachRunOfLostPositionsIsReportedOnce(t *testing.T) {
	var lost [][2]uint64
	s := &Subscription{node: &party.Node{Log: slog.New(slog.DiscardHandler)}, position: 4}
	s.config.Lost = func(first, last uint64) { lost = append(lost, [2]uint64{first, last}) }
	for _, last := range []uint64{4, 7, 7, 8} {
		s.reportLostUpTo(last)
	}
	assert.Equal(t, [][2]uint64{{5, 7}, {8, 8}}, lost)
}
