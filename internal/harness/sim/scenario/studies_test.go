package scenario

import (
	"encoding/json"
	"fmt"
	"math/big"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/internal/harness/faultproxy"
	"github.com/ehrshare/ehrshare/internal/harness/localnet"
	"github.com/ehrshare/ehrshare/internal/harness/metrics"
	"github.com/ehrshare/ehrshare/internal/harness/sim"
	"github.com/ehrshare/ehrshare/internal/harness/sim/simtest"
	"github.com/ehrshare/ehrshare/schema"
	"github.com/ehrshare/ehrshare/scheme"
)

const twoScores = `
functions:
  plus: {weights: {age: 1, systolic: 1}}
  minus: {weights: {age: 1, systolic: -1}}
`

func (r trial) metrics() (m metrics.Run) {
	r.t.Helper()
	require.NoError(r.t, json.Unmarshal([]byte(r.file("metrics.json")), &m))
	return m
}

// eventBytes adds up the sizes that the events of one kind state.
func (r trial) eventBytes(kind schema.Kind) (bytes float64) {
	for line := range strings.Lines(r.file("events.jsonl")) {
		var event struct {
			Kind    schema.Kind
			Payload struct{ Bytes float64 }
		}
		require.NoError(r.t, json.Unmarshal([]byte(line), &event))
		if event.Kind == kind {
			bytes += event.Payload.Bytes
		}
	}
	return bytes
}

func partyNamed(m metrics.Run, name string) metrics.Party {
	return m.Parties[slices.IndexFunc(m.Parties, func(p metrics.Party) bool { return p.Name == name })]
}

func TestAVariableIsTextAndOnlyWhereThereAreVars(t *testing.T) {
	const text = "name: ${a} $${a}\nsteps: [stop: \"${a}\"]\n"
	doc, err := parse([]byte("vars: {a: x}\n"+text), map[string]string{"a": "[b, c]: #${a}"})
	require.NoError(t, err)
	assert.Equal(t, "[b, c]: #${a} ${a}", doc.Name)
	assert.Equal(t, []string{"[b, c]: #${a}"}, doc.steps[0].action.(*power).names)

	doc, err = parse([]byte(text), nil)
	require.NoError(t, err)
	assert.Equal(t, "${a} $${a}", doc.Name, "a scenario of release 1 means what it did")
	_, err = parse([]byte(text), map[string]string{"a": "1"})
	assert.ErrorContains(t, err, "has no such variable")
}

func TestALinkByNameIsLaidOverItsRoles(t *testing.T) {
	doc, err := parse([]byte(`
network: {institution: {bandwidth: 2Mbit, latency: 40ms}, lab: {up: 1.5Gbit}, near: {latency: 0s}}
steps: [wait]`), nil)
	require.NoError(t, err)
	speeds, err := doc.resolveLinks(map[string]schema.Role{"lab": schema.RoleInstitution, "near": schema.RoleInstitution, "far": schema.RoleInstitution, "ca": schema.RoleCA})
	require.NoError(t, err)
	assert.Equal(t, map[string]faultproxy.Speed{
		"lab": {Up: 15e8, Down: 2e6, Delay: 40 * time.Millisecond}, "near": {Up: 2e6, Down: 2e6}, "far": {Up: 2e6, Down: 2e6, Delay: 40 * time.Millisecond},
	}, speeds)
}

// A loaded machine only adds time, so each time has a lower bound from its link, and must fit inside the next.
func TestMetricsAgreeWithLinksOfKnownSpeed(t *testing.T) {
	t.Parallel()
	const bytesPerSecond, delay, slack = 4e6, 0.1, 0.02 // the proxy may be a piece ahead
	r := play(t, sim.Options{}, twoScores+`
network: {ca: {up: 32Mbit}, holder: {bandwidth: 32Mbit}, "=far": {latency: 100ms}}
steps:
  - upload: {holder: clinic, synthetic: {rows: 20000}}
  - grant: {institution: lab, function: [plus, minus], force: true}
  - grant: {institution: "=far", function: plus}
  - revoke: {institution: lab, function: plus}
  - compute: {institution: lab, function: plus, expect: denied}
  - compute: {institution: "=far", function: plus}
  - stop: "=far"
  - revoke: {institution: lab}
`).held()
	m, stored, key := r.metrics(), r.eventBytes(schema.KindBatchStored), r.eventBytes(schema.KindUpdateKeyIssued)/2

	sent := float64(partyNamed(m, "clinic").BytesSent)
	assert.Greater(t, sent, stored)
	assert.Less(t, sent, stored*1.05)
	assert.Greater(t, float64(partyNamed(m, "ca").BytesSent), 2*key)
	assert.Greater(t, float64(partyNamed(m, "cloud").BytesReceived), 3*stored+2*key, "it takes the records in, and reads them for each version")
	upload := m.Operations[0]
	assert.Equal(t, metrics.Operation{Kind: "upload", Party: "clinic", Start: upload.Start, Seconds: upload.Seconds, Records: 20000, Outcome: metrics.OK}, upload)
	assert.Greater(t, upload.Seconds, stored/bytesPerSecond-slack)
	assert.LessOrEqual(t, upload.Start+upload.Seconds, m.Operations[1].Start+1e-3)

	require.Len(t, m.Revocations, 2)
	first, second := m.Revocations[0], m.Revocations[1]
	assert.Greater(t, *first.UpdateKey, key/bytesPerSecond-slack)
	assert.Greater(t, *first.CaughtUp, 5*delay, "it hears, reads the ledger, and fetches a broadcast")
	assert.IsNonDecreasing(t, []float64{*first.UpdateKey, *first.Exposure, m.Totals.Seconds - first.Start})
	assert.Greater(t, *first.Returned, 0.0)
	assert.Less(t, *first.Returned, second.Start-first.Start)
	assert.Nil(t, second.CaughtUp, "one that is stopped never does")
	assert.Equal(t, max(*first.Exposure, *second.Exposure), *m.Totals.ExposureMax)
	assert.Equal(t, int64(20000), m.Totals.Records)
	assert.Greater(t, float64(m.Totals.PeakStoredBytes), stored+key/2)
	assert.Less(t, m.Totals.PeakStoredBytes, partyNamed(m, "broker").BytesReceived)
	assert.Nil(t, m.Totals.CPUSeconds)

	assert.Contains(t, r.file("operations.csv"), ",0,denied\n")
	assert.Equal(t, []string{"'=far", "institution"}, r.rows("parties.csv")[1][:2])
	assert.Equal(t, strconv.FormatFloat(*first.Exposure, 'f', -1, 64), r.rows("revocations.csv")[1][7])
}

func TestTheMetricsGiveWayToTheScenariosOwnFiles(t *testing.T) {
	t.Parallel()
	folder := t.TempDir()
	path := filepath.Join(folder, "s.yaml")
	require.NoError(t, os.WriteFile(filepath.Join(folder, "operations.csv"), []byte(table), 0o600))
	require.NoError(t, os.WriteFile(path, []byte(strings.Replace(preamble, "t.csv", "operations.csv", 1)+"  - compute: {institution: lab, function: sum, out: totals.csv}"), 0o600))
	require.NoError(t, Run(t.Context(), path, sim.Options{Out: folder, Stdout: t.Output()}))
	r := trial{t: t, out: folder}
	assert.Equal(t, table, r.file("operations.csv"))
	assert.Equal(t, []string{"id", "sum"}, r.rows("totals.csv")[0])
	assert.Equal(t, int64(3), r.metrics().Totals.Records)
}

func TestTheSeedFixesAWorkloadAndItsGapsAreAsGiven(t *testing.T) {
	plan := func(more string) *workload {
		doc, err := parse([]byte(twoScores+"steps: [workload: {for: 1000s, institutions: 200, holders: 2, every: {upload: 2s, revoke: 10s}, "+more+"}]"), nil)
		require.NoError(t, err)
		_, err = rehearse(doc, localnet.Topology{})
		require.NoError(t, err)
		return doc.steps[0].action.(*workload)
	}
	revoked := func(w *workload) (rights []schema.Right) {
		for _, c := range w.changes {
			assert.LessOrEqual(t, len(c.what.revoke.request.Rights), w.Group)
			rights = append(rights, c.what.revoke.request.Rights...)
		}
		return rights
	}
	single, grouped := plan("seed: 3"), plan("seed: 3, group: 8")
	assert.Equal(t, single.uploads, grouped.uploads)
	assert.NotEqual(t, single.uploads, plan("seed: 4").uploads)
	assert.InDelta(t, 500, len(single.uploads["holder-2"]), 70)
	assert.InDelta(t, 100, len(single.changes), 30)
	assert.Equal(t, revoked(single), revoked(grouped))
	assert.Len(t, grouped.changes, (len(single.changes)+7)/8)
	assert.Equal(t, single.changes[0].due, grouped.changes[0].what.wished)
}

// In the first workload, a slow machine may begin every computation after its right is gone.
// The second revokes nothing, and an institution's first computation is never left out.
const churn = twoScores + `
agents:
  lab: {behaviour: keeps-keys}
  cloud: {offline: {for: 100ms, every: 700ms}}
steps:
  - upload: {holder: clinic, synthetic: {rows: 9000, seed: 1}}
  - erase: {holder: clinic, ids: [synthetic-1-2]}
  - grant: {institution: registry, function: plus}
  - workload: {seed: 2, for: 1500ms, rows: 20, institutions: [lab, other], holders: 2, every: {upload: 400ms, compute: 100ms, grant: 400ms, revoke: 400ms}}
  - erase: {holder: holder-1, upload: 1}
  - workload: {for: 200ms, rows: 20, institutions: [registry], functions: [plus], holders: 1, every: {upload: 100ms, compute: 50ms}}
  - compute: {institution: registry, function: plus}
`

func TestAWorkloadIsCheckedAndLaterStepsKnowItsRecords(t *testing.T) {
	t.Parallel()
	r := play(t, sim.Options{}, churn).held("is stored once, in order", "lab gets nothing from the cloud or a broadcast", "cloud, offline: nothing; it was away")
	assert.Regexp(t, `on every record: [1-9]\d* complete`, r.output)
	m := r.metrics()
	assert.NotEmpty(t, m.Revocations)
	assert.Equal(t, new(0.0), m.Totals.GainKeepsKeys)
	assert.Contains(t, r.file("agents.log"), "lost the broker")
}

// fibber gets the last record of each batch wrong.
type fibber struct{ scheme.Scheme }

func (s fibber) Dec(ct scheme.Ciphertext, usk scheme.UserKey, fsk scheme.FunctionKey) ([]*big.Int, error) {
	sums, err := s.Scheme.Dec(ct, usk, fsk)
	if err == nil {
		sums[len(sums)-1].Add(sums[len(sums)-1], big.NewInt(1))
	}
	return sums, err
}

func TestAWorkloadCatchesOneWrongResult(t *testing.T) {
	t.Parallel()
	fib := simtest.Wrap("institution-3", func(s scheme.Scheme) scheme.Scheme { return fibber{s} })
	r := play(t, sim.Options{Configure: fib}, twoScores+`
steps:
  - upload: {holder: clinic, synthetic: {rows: 50}}
  - workload: {for: 300ms, institutions: 3, every: {compute: 30ms}}
`)
	assert.ErrorContains(t, r.err, "1 results of institution-3's plus are wrong")
}

// A sum and a difference give both columns away, and neither does alone.
func TestColludersGainWhatNeitherHas(t *testing.T) {
	t.Parallel()
	r := play(t, sim.Options{}, twoScores+`
agents:
  lab: {behaviour: [curious, colludes: registry]}
steps:
  - upload: {holder: clinic, synthetic: {rows: 300}}
  - grant: {institution: lab, function: plus}
  - grant: {institution: registry, function: minus}
  - compute: {institution: registry, function: minus}
  - revoke: {institution: registry}
  - upload: {holder: clinic, synthetic: {rows: 300, seed: 2}}
`).held()
	gains := r.metrics().Gains
	require.Len(t, gains, 2)
	alone, pooled := gains[0], gains[1]
	assert.Equal(t, []int{600, 600}, []int{alone.Records, pooled.Records})
	assert.Less(t, alone.Gained, 60)
	assert.InDelta(t, 315, pooled.Gained, 15, "all from before the revocation, and later ones only by luck")
	assert.Contains(t, r.file("report.html"), fmt.Sprintf("lab with registry decodes %d of 600 records", pooled.Gained))
}

func TestKeptKeysGainFromACloudThatDoesNotReencrypt(t *testing.T) {
	t.Parallel()
	r := play(t, sim.Options{Configure: simtest.SkipBatch(3)}, preamble+"  - revoke: {institution: lab}\nagents: {lab: {behaviour: keeps-keys}}")
	require.Error(t, r.err)
	assert.Equal(t, new(1.0), r.metrics().Totals.GainKeepsKeys)
}

func TestARightWaitsUntilItsGroupIsSent(t *testing.T) {
	t.Parallel()
	m := play(t, sim.Options{}, `
functions: {total: {weights: {age: 1, systolic: 1, bmi: 1}}}
steps:
  - upload: {holder: north, synthetic: {rows: 10, seed: 1}}
  - workload: {for: 1s, institutions: 2, group: 3, every: {revoke: 10ms}}
`).held().metrics()
	require.Len(t, m.Revocations, 1, "the group is never full, so it goes at the end")
	assert.Equal(t, 2, m.Revocations[0].Rights)
	assert.Greater(t, m.Revocations[0].Waited, 0.9)
	assert.Less(t, m.Revocations[0].Waited, m.Revocations[0].Start)
}
