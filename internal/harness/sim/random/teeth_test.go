package random

import (
	"context"
	"io"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/internal/harness/sim"
	"github.com/ehrshare/ehrshare/internal/harness/sim/checks"
	"github.com/ehrshare/ehrshare/internal/harness/sim/model"
	"github.com/ehrshare/ehrshare/internal/harness/sim/simtest"
	"github.com/ehrshare/ehrshare/schema"
)

// hunt plays a plan with some agent broken, and returns the claims that failed.
func hunt(t *testing.T, plan *Plan, sabotage simtest.Sabotage) (failed []string) {
	t.Parallel()
	folder := t.TempDir()
	var out strings.Builder
	err := Run(t.Context(), plan, sim.Options{Out: folder, Stdout: &out, Configure: sabotage})
	t.Log(out.String())
	require.ErrorContains(t, err, "sim random --plan "+filepath.Join(folder, planFile))
	saved, err := ReadPlan(filepath.Join(folder, planFile))
	require.NoError(t, err)
	require.Equal(t, plan, saved)
	for line := range strings.Lines(out.String()) {
		if verdict, ok := strings.CutPrefix(line, "  FAIL  "); ok {
			claim, _, _ := strings.Cut(verdict, ": ")
			failed = append(failed, claim)
		}
	}
	return failed
}

func TestACloudThatSkipsABatchIsCaught(t *testing.T) {
	plan := generate(t, 0, 1, usual, false)
	failed := hunt(t, plan, simtest.SkipBatch(plan.Opening[1].Records))
	assert.Equal(t, []string{model.ClaimExact, claimOldKeys}, failed)
}

func TestAGMThatLeavesTheRevokedInABroadcastIsCaught(t *testing.T) {
	failed := hunt(t, generate(t, 0, 1, usual, false), simtest.BroadcastToAll())
	assert.Equal(t, []string{checks.ClaimBroadcasts}, failed)
}

func TestACloudThatServesAnOldVersionIsCaught(t *testing.T) {
	plan := generate(t, 0, 1, usual, false)
	plan.Steps = []Step{{Do: doRevoke, Who: institution(2)}}
	plan.Opening = append(plan.Opening, Step{Do: doRevoke, Who: institution(3)}) // whose checks it hoards
	assert.Equal(t, []string{model.ClaimVersions}, hunt(t, plan, (&simtest.Impostor{Hoards: true}).Install(t)))
}

func TestACloudThatChecksNoRightIsCaught(t *testing.T) {
	assert.Equal(t, []string{model.ClaimReads}, hunt(t, generate(t, 0, 1, usual, false), (&simtest.Impostor{Trusts: true}).Install(t)))
}

func TestACloudThatDropsItsLastCheckIsCaught(t *testing.T) {
	assert.Equal(t, []string{model.ClaimVersions}, hunt(t, generate(t, 0, 1, usual, false), (&simtest.Impostor{ChecksOnce: true}).Install(t)))
}

func TestACloudThatServesWholeBatchesDespiteAPrecisionIsCaught(t *testing.T) {
	assert.Equal(t, []string{model.ClaimReads, claimNoise}, hunt(t, generate(t, 2, 1, usual, false), new(simtest.Impostor).Install(t)))
}

// withdrawal erases twice, as the version that the first erasure starts may purge that one at once.
func withdrawal() *Plan {
	erase := Step{Do: doErase, Who: holder(0), Mode: eraseNames, Upload: 1, Records: 1}
	plan := only(Ending{})
	plan.Opening, plan.Ending = append(plan.Opening, Step{Do: doOvertake, Who: institution(1)}, erase), nil // an overtake waits for the upload
	erase.From = 4
	plan.Steps = []Step{erase}
	return plan
}

// The impostor says which slots are erased, so no computation shows the fault. It also serves whole batches.
func TestACloudThatServesAnErasedRecordIsCaught(t *testing.T) {
	assert.Equal(t, []string{model.ClaimReads, model.ClaimErased}, hunt(t, withdrawal(), new(simtest.Impostor).Install(t)))
}

func TestAWorkerThatDoesNotPurgeIsCaught(t *testing.T) {
	assert.Equal(t, []string{claimPurged}, hunt(t, withdrawal(), simtest.KeepErased()))
}

func TestKeysThatStillWorkAreCaught(t *testing.T) {
	t.Parallel()
	deployment, err := world(0).deployment(withdrawal())
	require.NoError(t, err)
	require.NoError(t, sim.Run(t.Context(), sim.Play{Plan: deployment, Steps: func(ctx context.Context, s *sim.Simulation) error {
		for _, role := range []schema.Role{schema.RoleHolder, schema.RoleInstitution, schema.RoleOperator, schema.RoleWorker} {
			name := "some-" + string(role)
			require.NoError(t, s.Network.Enroll(ctx, name, role))
			folder, err := checks.KeepFolder(ctx, s.Network, name)
			require.NoError(t, err)
			if role != schema.RoleWorker { // which has nothing to ask
				assert.ErrorIs(t, folder.Ask(ctx), checks.ErrAdmitted)
			}
			assert.ErrorIs(t, folder.Dial(ctx), checks.ErrAdmitted)
			folder.Close()
		}
		return nil
	}}, sim.Options{Stdout: io.Discard}))
}
