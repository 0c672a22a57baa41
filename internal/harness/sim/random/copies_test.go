package random

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/internal/harness/localnet"
	"github.com/ehrshare/ehrshare/internal/harness/sim"
	"github.com/ehrshare/ehrshare/internal/harness/sim/model"
	"github.com/ehrshare/ehrshare/internal/harness/sim/simtest"
	"github.com/ehrshare/ehrshare/internal/harness/testrun"
)

// having is the least plan that has some steps.
func having(steps ...Step) *Plan {
	plan := only(Ending{})
	plan.Ending = nil
	plan.Steps = steps
	return plan
}

// play returns the output of a plan that must hold.
func play(t *testing.T, plan *Plan) string {
	t.Parallel()
	require.NoError(t, plan.check())
	var out strings.Builder
	require.NoError(t, Run(t.Context(), plan, sim.Options{Out: t.TempDir(), Stdout: &out}), out.String())
	return out.String()
}

func TestSpareWorkersAndOperatorsAreShutOut(t *testing.T) {
	out := play(t, having(
		Step{Do: doRekey, Who: spareWorkers[0]}, Step{Do: doRemove, Who: spareWorkers[1]},
		Step{Do: doRekey, Who: spareOperators[0]}, Step{Do: doRemove, Who: spareOperators[1]},
	))
	assert.Contains(t, out, "4 old folders tried")
}

func TestAGMThatObeysARemovedOperatorIsCaught(t *testing.T) {
	plan := having(Step{Do: doRemove, Who: spareOperators[0]})
	assert.Equal(t, []string{model.ClaimLedger}, hunt(t, plan, simtest.ObeyRemoved(t, spareOperators[0])))
}

func TestCopiesAreRefusedOrTakeOver(t *testing.T) {
	out := play(t, having(
		Step{Do: doCopy, Who: localnet.CA}, Step{Do: doCopy, Who: localnet.Cloud, Old: true},
		Step{Do: doTakeOver, Who: localnet.GM, Old: true, Upload: 2},
	))
	assert.Contains(t, out, "2 refused; 1 takeover after a death")
	assert.Contains(t, out, "1 erased or left out")
}

func TestAPausedServiceGivesWay(t *testing.T) {
	testrun.Long(t)
	t.Parallel()
	for _, service := range services {
		t.Run(service, func(t *testing.T) {
			assert.Contains(t, play(t, having(Step{Do: doPause, Who: service, Old: true, Upload: 2})), "the first gave way when it woke")
		})
	}
}

func TestACopyThatForksTheLedgerIsCaught(t *testing.T) {
	t.Parallel()
	var out strings.Builder
	err := Run(t.Context(), having(Step{Do: doTakeOver, Who: localnet.GM}), sim.Options{Out: t.TempDir(), Stdout: &out, Configure: simtest.ForkLedger(t)})
	assert.ErrorContains(t, err, "check")
	assert.Contains(t, out.String(), "two histories")
}

func TestACopyThatIsNotRefusedIsCaught(t *testing.T) {
	testrun.Long(t)
	t.Parallel()
	o := sim.Options{Out: t.TempDir(), Stdout: t.Output(), Timeout: 15 * time.Second, Configure: simtest.NeverRefused()}
	err := Run(t.Context(), having(Step{Do: doCopy, Who: localnet.CA}), o)
	assert.ErrorContains(t, err, claimCopies+": step 1: a copy misbehaved: the second ca was still running")
}

func TestACloudThatWakesAndServesARevokedRightIsCaught(t *testing.T) {
	testrun.Long(t)
	plan := having(Step{Do: doPause, Who: localnet.Cloud})
	assert.Equal(t, []string{model.ClaimReads}, hunt(t, plan, (&simtest.Impostor{Oversleeps: true}).Install(t)))
}
