package random

import (
	"bytes"
	"cmp"
	"context"
	"io"
	"net"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/nats-io/nats.go"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/agents"
	"github.com/ehrshare/ehrshare/agents/cloud"
	"github.com/ehrshare/ehrshare/internal/encoding/frame"
	"github.com/ehrshare/ehrshare/internal/harness/keptkey"
	"github.com/ehrshare/ehrshare/internal/harness/localnet"
	"github.com/ehrshare/ehrshare/internal/harness/sim"
	"github.com/ehrshare/ehrshare/internal/harness/sim/model"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/transport/rpc"
	"github.com/ehrshare/ehrshare/schema"
	"github.com/ehrshare/ehrshare/scheme"
)

// hunt plays a generated history with one agent broken, and returns the claims that failed.
func hunt(t *testing.T, agent string, sabotage func(*Plan, *cloud.Config)) (failed []string) {
	return huntIn(t, generate(t, 0, 40, usual, false), agent, sabotage)
}

func huntIn(t *testing.T, plan *Plan, agent string, sabotage func(*Plan, *cloud.Config)) (failed []string) {
	t.Parallel()
	folder := t.TempDir()
	var out strings.Builder
	err := Run(t.Context(), plan, sim.Options{Out: folder, Stdout: &out, Configure: func(name string, cfg *cloud.Config) {
		if name == agent {
			sabotage(plan, cfg)
		}
	}})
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

// skipper moves the label of one batch, known by its size, and leaves its ciphertext as it was.
type skipper struct {
	scheme.Scheme
	records int
}

func (s skipper) CTUpdate(key scheme.UpdateKey, ct scheme.Ciphertext) (scheme.Ciphertext, error) {
	if ct.Records() != s.records {
		return s.Scheme.CTUpdate(key, ct)
	}
	data, err := ct.MarshalBinary()
	if err == nil {
		data, err = frame.Relabel(data, key.Epoch())
	}
	if err != nil {
		return nil, err
	}
	return scheme.Parse[scheme.Ciphertext](s, data)
}

func TestACloudThatSkipsABatchIsCaught(t *testing.T) {
	failed := hunt(t, localnet.Cloud, func(plan *Plan, cfg *cloud.Config) {
		cfg.WrapScheme = func(s scheme.Scheme) scheme.Scheme { return skipper{s, plan.Opening[1].Records} }
	})
	assert.Equal(t, []string{model.ClaimExact, claimOldKeys}, failed)
}

// blabber addresses each broadcast to every institution.
type blabber struct{ scheme.Scheme }

func (b blabber) FUpdate(mpk scheme.MasterPublicKey, gsk, next scheme.GroupSecretKey, x scheme.Weights, to scheme.Audience) (scheme.UpdateInfo, error) {
	return b.Scheme.FUpdate(mpk, gsk, next, x, scheme.Audience{Holders: slices.Concat(to.Holders, to.Others)})
}

func TestAGMThatLeavesTheRevokedInABroadcastIsCaught(t *testing.T) {
	failed := hunt(t, localnet.GM, func(_ *Plan, cfg *cloud.Config) {
		cfg.WrapScheme = func(s scheme.Scheme) scheme.Scheme { return blabber{s} }
	})
	assert.Equal(t, []string{claimBroadcasts}, failed)
}

// deaf keeps the real cloud from subscribing to reads.
type deaf struct{ net.Conn }

func (deaf) Dial(network, address string) (net.Conn, error) {
	conn, err := net.Dial(network, address)
	return deaf{conn}, err
}

func (d deaf) Write(data []byte) (int, error) {
	sub := "SUB " + schema.Namespace(sim.Deployment).Request(schema.OpRead.Operation, "")
	return d.Conn.Write(bytes.ReplaceAll(data, []byte(sub+"*"), []byte(sub+"x")))
}

// impostor answers reads in the cloud's place, with whole batches as they are stored, and may have one of these flaws.
type impostor struct {
	hoards     bool // it serves again what it has served, without a look at the version
	trusts     bool // it checks no right
	checksOnce bool // it does not look at the ledger again before it answers
	storage    *keptkey.Storage
	served     sync.Map
}

func (m *impostor) check(ctx context.Context, right schema.Right, req schema.ReadRequest) error {
	view, err := m.storage.Node.Sync(ctx)
	if err == nil && !m.trusts {
		_, err = view.Authorize(right)
	}
	if _, hoarded := m.served.Load(req); err == nil && !hoarded && req.Version != view.Version {
		return schema.ErrStale
	}
	return err
}

func (m *impostor) read(ctx context.Context, caller schema.Party, req schema.ReadRequest) (reply schema.ReadReply, err error) {
	right := schema.Right{Institution: caller.Name, Function: req.Function}
	if err := m.check(ctx, right, req); err != nil {
		return reply, err
	}
	if old, ok := m.served.Load(req); ok {
		return old.(schema.ReadReply), nil
	}
	for batch, err := range m.storage.Batches(ctx) {
		if err != nil || batch.Number != req.Batch || batch.Version != req.Version {
			continue
		}
		data, err := batch.MarshalBinary()
		reply.Erased = batch.Erased
		reply.Blob = schema.NewBlob(data, 512<<10)
		from, to := reply.Blob.Span(req.Index)
		reply.Data = data[from:to]
		err = cmp.Or(err, m.storage.Node.Publish(ctx, schema.CiphertextsServed{Right: right, Version: req.Version}, ""))
		if err == nil && !m.checksOnce {
			err = m.check(ctx, right, req)
		}
		if err == nil && m.hoards {
			m.served.Store(req, reply)
		}
		return reply, err
	}
	return reply, schema.ErrUnavailable // until the workers have come to it
}

// replace starts once the cloud is ready. Until then, readers ask again.
func (m *impostor) replace(t *testing.T) func(*Plan, *cloud.Config) {
	return func(_ *Plan, cfg *cloud.Config) {
		cfg.NATSOptions = []nats.Option{nats.SetCustomDialer(deaf{})}
		cfg.Ready = func() {
			var err error
			if m.storage, err = keptkey.OpenStorage(t.Context(), agents.Config{Dir: cfg.Dir, URL: cfg.URL, Timeout: cfg.Timeout}); !assert.NoError(t, err) {
				return
			}
			t.Cleanup(m.storage.Close)
			server := m.storage.Node.NewServer()
			rpc.Handle(server, schema.OpRead, m.read)
			go func() { _ = server.Serve(t.Context(), func() {}) }() // a failure shows as reads with no answer
		}
	}
}

func TestACloudThatServesAnOldVersionIsCaught(t *testing.T) {
	plan := generate(t, 0, 1, usual, false)
	plan.Steps = []Step{{Do: doRevoke, Who: institution(2)}}
	plan.Opening = append(plan.Opening, Step{Do: doRevoke, Who: institution(3)}) // whose checks it hoards
	assert.Equal(t, []string{model.ClaimVersions}, huntIn(t, plan, localnet.Cloud, (&impostor{hoards: true}).replace(t)))
}

func TestACloudThatChecksNoRightIsCaught(t *testing.T) {
	assert.Equal(t, []string{model.ClaimReads}, huntIn(t, generate(t, 0, 1, usual, false), localnet.Cloud, (&impostor{trusts: true}).replace(t)))
}

func TestACloudThatDropsItsLastCheckIsCaught(t *testing.T) {
	assert.Equal(t, []string{model.ClaimVersions}, huntIn(t, generate(t, 0, 1, usual, false), localnet.Cloud, (&impostor{checksOnce: true}).replace(t)))
}

func TestACloudThatServesWholeBatchesDespiteAPrecisionIsCaught(t *testing.T) {
	assert.Equal(t, []string{model.ClaimReads, claimNoise}, huntIn(t, generate(t, 2, 1, usual, false), localnet.Cloud, new(impostor).replace(t)))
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
	assert.Equal(t, []string{model.ClaimReads, model.ClaimErased}, huntIn(t, withdrawal(), localnet.Cloud, new(impostor).replace(t)))
}

// miser leaves an erased record's ciphertext in each whole batch that it re-encrypts. Its identifier goes.
type miser struct{ party.Projector }

func (m miser) Erase(ct scheme.Ciphertext, slots []int) (scheme.Ciphertext, error) {
	if _, served := ct.(scheme.Projection); served {
		return m.Projector.Erase(ct, slots)
	}
	return ct, nil
}

func TestAWorkerThatDoesNotPurgeIsCaught(t *testing.T) {
	assert.Equal(t, []string{claimPurged}, huntIn(t, withdrawal(), localnet.Cloud, func(_ *Plan, cfg *cloud.Config) {
		cfg.WrapScheme = func(s scheme.Scheme) scheme.Scheme { return miser{s.(party.Projector)} }
	}))
}

func TestKeysThatStillWorkAreCaught(t *testing.T) {
	t.Parallel()
	deployment, err := world(0).deployment(withdrawal())
	require.NoError(t, err)
	require.NoError(t, sim.Run(t.Context(), sim.Play{Plan: deployment, Steps: func(ctx context.Context, s *sim.Simulation) error {
		for _, role := range []schema.Role{schema.RoleHolder, schema.RoleInstitution} {
			require.NoError(t, s.Network.Enroll(ctx, string(role), role))
			folder, err := s.KeepFolder(ctx, string(role))
			require.NoError(t, err)
			assert.ErrorIs(t, folder.Ask(ctx), sim.ErrAdmitted)
			assert.ErrorIs(t, folder.Dial(ctx), sim.ErrAdmitted)
			folder.Close()
		}
		return nil
	}}, sim.Options{Stdout: io.Discard}))
}
