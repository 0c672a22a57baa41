package scenario

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/internal/harness/localnet"
	"github.com/ehrshare/ehrshare/internal/harness/sim"
	"github.com/ehrshare/ehrshare/internal/harness/sim/simtest"
	"github.com/ehrshare/ehrshare/internal/harness/sim/synthetic"
)

func TestARevocationAndItsFiles(t *testing.T) {
	t.Parallel()
	r := play(t, sim.Options{}, "name: <b>flow</b>\n"+preamble+`
  - grant: {institution: lab, function: other}
  - grant: {institution: registry, function: sum}
  - compute: {institution: lab, function: sum, out: before.csv}
  - revoke: {institution: lab, function: sum}
  - upload: {holder: clinic, file: t.csv}
  - upload: {holder: surgery, file: bare.txt, data: {header: [c, b, a, id], missing: zero}}
  - compute: {institution: lab, function: sum, expect: denied, out: denied.csv}
  - compute: {institution: stranger, function: sum, expect: denied}
  - compute: {institution: lab, function: other, out: deep/other.csv}
  - compute: {institution: registry, function: sum}
  - revoke: {institution: lab, function: sum, expect: refused}
  - grant: {institution: lab, function: sum}
  - compute: {institution: lab, function: sum}
  - revoke: [{institution: lab}, {institution: registry, function: sum}]
  - compute: {institution: lab, function: other, expect: denied}
`, "bare.txt", "2\tNA\t1\tz\n").held("version 3 begins", "sum does no better than chance: 0 of 7", "other does no better than chance: 0 of 7", "never held", "11 of 11 checks held")

	assert.Equal(t, "id,sum\nx,-1.98\n'=y,-2.5\nx,-3\n", r.file("before.csv"))
	assert.Equal(t, "id,other\n"+strings.Repeat("x,-0.6\n'=y,60\nx,-0.25\n", 2)+"z,-0.5\n", r.file("deep/other.csv"))
	assert.NoFileExists(t, filepath.Join(r.out, "denied.csv"))
	assert.Contains(t, r.file("report.html"), "&lt;b&gt;flow")
	kinds := r.eventKinds()
	assert.Subset(t, kinds, []string{"version-bumped", "upi-broadcast", "update-key-issued", "reencryption-completed"})
	assert.Equal(t, "deployment-created", kinds[0])
}

func TestEachExpectationCanFail(t *testing.T) {
	t.Parallel()
	for step, want := range map[string]string{
		"compute: {institution: lab, function: sum, expect: denied}":  "it was not denied, and got 3 results",
		"compute: {institution: lab, function: other, out: x.csv}":    `"lab" has no right to "other"`,
		"grant: {institution: lab, function: other, expect: refused}": "the grant went through",
		"revoke: {institution: lab, function: sum, expect: refused}":  "the revocation went through",
		"grant: {institution: lab, function: one}":                    `column "a" (and 1 more) for every patient, from "one"; use force to grant it anyway (add force: true`,
	} {
		t.Run("", func(t *testing.T) {
			t.Parallel()
			r := play(t, sim.Options{}, strings.Replace(preamble, "steps:", "  one: {weights: {a: 1}}\nsteps:", 1)+"  - "+step)
			assert.ErrorContains(t, r.err, want)
			assert.NotErrorAs(t, r.err, new(sim.InputError))
			assert.Contains(t, r.output, "  FAIL  ")
			assert.FileExists(t, filepath.Join(r.out, "report.html"))
			assert.NoFileExists(t, filepath.Join(r.out, "x.csv"))
		})
	}
}

func TestARefusalAloneIsNotADenial(t *testing.T) {
	t.Parallel()
	for _, suite := range []string{"ring", "lwe"} {
		t.Run(suite, func(t *testing.T) {
			t.Parallel()
			r := play(t, sim.Options{Configure: simtest.SkipBatch(10)}, "suite: "+suite+`
insecure: true
functions: {sum: {weights: {a: 1, b: 2}}}
steps:
  - upload: {holder: clinic, file: flags.csv}
  - grant: {institution: lab, function: sum}
  - grant: {institution: registry, function: sum}
  - revoke: {institution: lab}
  - compute: {institution: lab, function: sum, expect: denied}
  - compute: {institution: registry, function: sum}
`, "flags.csv", "a,b\n"+strings.Repeat("0,1\n1,1\n", 5))
			assert.Contains(t, r.output, "ok    lab is refused sum")
			assert.Contains(t, r.output, "FAIL  lab's old key for sum does no better than chance: 10 of 10 records right")
			assert.Regexp(t, `FAIL  registry's sum at version 2 matches the plaintext: batch 1 .* cannot give`, r.output)
			assert.ErrorContains(t, r.err, "2 of 4 checks failed")
		})
	}
}

func TestStoppedAgents(t *testing.T) {
	t.Parallel()
	play(t, sim.Options{}, preamble+`
  - grant: {institution: registry, function: sum}
  - stop: {agent: sleeper}
  - grant: {institution: sleeper, function: sum}
  - stop: broker
  - start: broker
  - stop: cloud
  - revoke: {institution: sleeper}
  - start: [cloud, sleeper]
  - compute: {institution: sleeper, function: sum, expect: denied}
  - stop: ca
  - compute: {institution: registry, function: sum}
  - revoke: {institution: lab}
  - compute: {institution: lab, function: sum, expect: denied}
  - stop: [gm, cloud, broker]
`).held("it never fetched a key", "0 of 3 records right", "1 of 1 batch at version 3", "6 of 6 checks held")
}

func TestARunThatStandsStillEnds(t *testing.T) {
	t.Parallel()
	var output strings.Builder
	s := &sim.Simulation{Options: sim.Options{Timeout: time.Millisecond, Stderr: &output}}
	err := s.Work(t.Context(), "re-encryption", func(ctx context.Context, _ func(int, int)) error {
		<-ctx.Done()
		return ctx.Err()
	})
	assert.ErrorContains(t, err, "re-encryption made no progress")
}

func TestRoundedNumbersAreReportedAndBounded(t *testing.T) {
	t.Parallel()
	play(t, sim.Options{}, preamble+"  - compute: {institution: lab, function: sum}",
		"t.csv", "id,a,b,c\nx,0.33333333333333331,1234.5678901234567,1\ny,0.46740866666666669,2,1\n",
	).held("Note: cells are rounded", "2 of 2 records within the stated bound")
}

func TestExamples(t *testing.T) {
	t.Parallel()
	const folder = "../../../../examples/scenarios"
	lessons := map[string]string{
		"revoke-one-function.yaml":  "0 of 100 records right",
		"offline-institution.yaml":  "registry's heart-risk at version 3 matches the plaintext: exact on 60 of 60",
		"disclosure-guard.yaml":     "insurer can rebuild overall from heart and metabolic",
		"precision-and-strict.yaml": "100 repeated results are the same",
		"second-month.yaml":         "no erased identifier is in storage: 0 of 101",
		"paper-suite.yaml":          "lwe suite, 4 columns",
	}
	paths, err := filepath.Glob(folder + "/*.yaml")
	require.NoError(t, err)
	require.Len(t, paths, len(lessons))
	for _, path := range paths {
		t.Run(filepath.Base(path), func(t *testing.T) {
			t.Parallel()
			var output strings.Builder
			require.NoError(t, Run(t.Context(), path, sim.Options{Stdout: &output, Topology: localnet.Topology{Workers: 1}}), output.String())
			require.Contains(t, lessons, filepath.Base(path))
			assert.Contains(t, output.String(), lessons[filepath.Base(path)])
		})
	}

	tables, err := filepath.Glob(folder + "/*.csv")
	require.NoError(t, err)
	require.NotEmpty(t, tables)
	for _, path := range tables {
		text, err := os.ReadFile(path)
		require.NoError(t, err)
		var seed, rows int
		_, err = fmt.Sscanf(string(text), "# Synthetic patients made by: sim generate --seed %d --rows %d", &seed, &rows)
		require.NoError(t, err)
		var generated strings.Builder
		require.NoError(t, synthetic.Write(&generated, uint64(seed), rows))
		assert.Equal(t, generated.String(), string(text), path)
	}
}
