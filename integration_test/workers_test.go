package integration_test

import (
	"context"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/agents"
	"github.com/ehrshare/ehrshare/agents/cloud"
	"github.com/ehrshare/ehrshare/ehrtest"
	"github.com/ehrshare/ehrshare/internal/harness/testrun"
	"github.com/ehrshare/ehrshare/schema"
	"github.com/ehrshare/ehrshare/scheme"
)

func TestExtraWorkersShareTheQueue(t *testing.T) {
	testrun.Raced(t)
	t.Parallel()
	w := start(t, func(c *ehrtest.Config) { c.Workers = cloud.NoWorkers })
	w.upload("clinic", 2, 2, 2, 2)
	w.Grant("lab", "risk")
	kept := w.KeepKey("lab", "risk")

	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	took, both := make(chan string, 64), make(chan struct{})
	stopped := make(chan error, 2)
	for _, name := range []string{"worker-1", "worker-2"} {
		cfg := cloud.Config{Config: w.Enroll(name, schema.RoleWorker), Workers: 1, BeforeJob: func(ctx context.Context, _ int) {
			took <- name
			select {
			case <-both:
			case <-ctx.Done():
			}
		}}
		go func() { stopped <- cloud.RunWorker(ctx, cfg) }()
	}
	w.Revoke("lab")
	require.ElementsMatch(t, []string{"worker-1", "worker-1", "worker-2", "worker-2"}, []string{<-took, <-took, <-took, <-took})
	close(both)
	w.dead(kept, "risk")
	stop()
	require.NoError(t, <-stopped)
	require.NoError(t, <-stopped)
}

func TestAJobThatKeepsFailingIsReportedAndBlocksCompletion(t *testing.T) {
	t.Parallel()
	var broken atomic.Bool
	broken.Store(true)
	w := start(t, func(c *ehrtest.Config) {
		c.Configure = func(_ string, cfg *agents.Config) {
			cfg.WrapScheme = func(s scheme.Scheme) scheme.Scheme { return failingUpdate{s, &broken} }
		}
	})
	w.upload("clinic", 2, failingRecords)
	w.Grant("lab", "risk")
	kept := w.KeepKey("lab", "risk")
	w.Revoke("lab")

	failing := ehrtest.WaitFor[schema.ReencryptionFailing](w.Deployment, nil)
	require.Equal(t, 2, failing.Batch)
	require.Contains(t, failing.Problem, errInterrupted.Error())
	ehrtest.WaitFor(w.Deployment, func(e schema.ReencryptionProgress) bool { return e.Done == 1 })
	status := w.Status()
	require.Equal(t, 1, status.Behind)
	require.Len(t, status.Failing, 1)
	require.Empty(t, w.Events(schema.KindReencryptionCompleted))

	broken.Store(false)
	w.dead(kept, "risk")
	require.Empty(t, w.Status().Failing)
}

// failingUpdate cannot update a batch of failingRecords records while it is broken.
type failingUpdate struct {
	scheme.Scheme
	broken *atomic.Bool
}

const failingRecords = 7

func (s failingUpdate) CTUpdate(key scheme.UpdateKey, ct scheme.Ciphertext) (scheme.Ciphertext, error) {
	if s.broken.Load() && ct.Records() == failingRecords {
		return nil, errInterrupted
	}
	return s.Scheme.CTUpdate(key, ct)
}

func TestAClusterSurvivesTheLossOfAnyNodeDuringReencryption(t *testing.T) {
	testrun.Unraced(t, testrun.MostlyBroker)
	t.Parallel()
	for _, lost := range []string{"broker-1", "broker-2", "broker-3"} {
		t.Run(lost, func(t *testing.T) {
			if lost != "broker-1" {
				testrun.Long(t)
			}
			t.Parallel()
			w := start(t, func(c *ehrtest.Config) { c.Cluster = true })
			w.upload("clinic", 3, 3, 3, 3)
			w.Grant("lab", "risk", "load", "frailty")
			risk, frailty := w.KeepKey("lab", "risk"), w.KeepKey("lab", "frailty")
			hold := w.HoldWorkers(1)
			w.Revoke("lab", "risk")
			hold.Wait()
			w.Stop(lost)
			hold.Release()

			w.denied("lab", "risk")
			w.dead(risk, "risk")
			w.upload("clinic", 3)
			w.Revoke("lab", "frailty") // a new bucket has to be made with a node still down
			w.dead(frailty, "frailty")
			w.Start(lost)
			w.exact("lab", "load")
		})
	}
}
