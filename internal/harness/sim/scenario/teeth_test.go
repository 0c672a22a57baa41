package scenario

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/ehrshare/ehrshare/internal/harness/sim"
	"github.com/ehrshare/ehrshare/internal/harness/sim/simtest"
)

// Batch 1 and revision 0 are gone, so a read of either is refused whatever the rights.
func TestACloudThatChecksNoRightIsCaughtAfterAnErasure(t *testing.T) {
	t.Parallel()
	r := play(t, sim.Options{Configure: (&simtest.Impostor{Trusts: true}).Install(t)}, after(
		"upload: {holder: clinic, file: t.csv}",
		"erase: {holder: clinic, upload: 1}",
		"revoke: {institution: lab}",
		"compute: {institution: lab, function: other, expect: denied}",
	)+"agents: {lab: {behaviour: keeps-keys}}")
	assert.Contains(t, r.output, "FAIL  lab gets nothing from the cloud or a broadcast for a right that it has lost: "+
		"with 1 revoked key, the cloud served 2 of 4 reads and refused 2 for another reason than the right,")
	assert.Contains(t, r.output, "FAIL  lab is refused other at version 3: when asked directly, the cloud served 2 of 2 reads")
}

func TestOnlyADenialShowsThatARightIsEnforced(t *testing.T) {
	assert.True(t, reads{tried: 4, denied: 4}.allDenied())
	assert.False(t, reads{tried: 4, denied: 3}.allDenied())
}

func TestAKeyThatOpensItsRevocationsBroadcastIsCaught(t *testing.T) {
	t.Parallel()
	r := play(t, sim.Options{Configure: simtest.BroadcastToAll()}, after(
		"grant: {institution: registry, function: sum}",
		"revoke: {institution: lab}",
		"compute: {institution: lab, function: sum, expect: denied}",
	))
	assert.ErrorContains(t, r.err, "lab moved its key for sum to version 2, which revoked it")
}

func TestAPurgeOfTheIdentifiersAloneIsCaught(t *testing.T) {
	t.Parallel()
	r := play(t, sim.Options{Configure: simtest.KeepErased()}, twoScores+`
steps:
  - upload: {holder: clinic, synthetic: {rows: 9, seed: 1}}
  - grant: {institution: lab, function: plus}
  - erase: {holder: clinic, ids: [synthetic-1-1, synthetic-1-2, synthetic-1-3, synthetic-1-5, synthetic-1-8]}
  - rotate
`)
	assert.ErrorContains(t, r.err, "no erased identifier is in storage: 5 of 5 that were erased before version 3 are left")
}
