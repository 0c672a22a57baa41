package scenario

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/internal/harness/localnet"
	"github.com/ehrshare/ehrshare/internal/harness/sim"
	"github.com/ehrshare/ehrshare/internal/harness/sim/simtest"
	"github.com/ehrshare/ehrshare/internal/harness/sim/synthetic"
	"github.com/ehrshare/ehrshare/scheme"
)

const fitted = `data: {id: patient}
functions:
  exact: &fitted {weights: {age: 0.052183746619, systolic: 0.018462095737, cholesterol: 0.271538902463}}
  risk: {<<: *fitted, precision: 0.1}
steps:
  - upload: {holder: clinic, file: p.csv}
  - grant: {institution: lab, function: risk}
`

func playFitted(t *testing.T, o sim.Options, steps string) trial {
	var patients strings.Builder
	require.NoError(t, synthetic.Write(&patients, 1, 300))
	return play(t, o, fitted+steps, "p.csv", patients.String())
}

type projector interface {
	scheme.Scheme
	scheme.Projector
}

// meddler is a cloud that adds noise of its own choosing.
type meddler struct {
	projector
	noise func(records int) []int64
}

func (m meddler) Project(ct scheme.Ciphertext, o scheme.ProjectOptions) (scheme.Projection, error) {
	o.Noise = m.noise(ct.Records())
	return m.projector.Project(ct, o)
}

func meddling(noise func(records int) []int64) sim.Options {
	return sim.Options{Configure: simtest.Wrap(localnet.Cloud, func(s scheme.Scheme) scheme.Scheme { return meddler{s.(projector), noise} })}
}

func TestACloudThatAddsNoNoiseIsCaught(t *testing.T) {
	t.Parallel()
	r := playFitted(t, meddling(func(int) []int64 { return nil }), "  - compute: {institution: lab, function: risk}")
	assert.Contains(t, r.output, "ok    lab's risk at version 1 matches the plaintext: within ±0.1 on 300 of 300")
	assert.ErrorContains(t, r.err, "1 of 2 checks failed: the noise of risk has its stated width, and never changes: a deviation of 0 on 300 records")
}

// The institution refuses only a result that its function cannot give.
func TestAWrongResultWithinRangeIsCaught(t *testing.T) {
	t.Parallel()
	r := play(t, meddling(func(int) []int64 { return []int64{0, 1, 0} }), preamble+"  - compute: {institution: lab, function: sum}")
	assert.ErrorContains(t, r.err, "matches the plaintext: 1 of 3 records wrong, first record 2")
}

func TestADecodingCanFailEitherWay(t *testing.T) {
	t.Parallel()
	r := playFitted(t, sim.Options{}, `
  - grant: {institution: registry, function: exact}
  - compute: {institution: registry, function: exact, decode: few}
  - compute: {institution: lab, function: risk, decode: most}`)
	assert.Contains(t, r.output, "Warning: registry can decode age, ")
	assert.Contains(t, r.output, "FAIL  registry can decode few records from exact: 300 of 300 records recovered")
	assert.Contains(t, r.output, "FAIL  lab can decode most records from risk")
	assert.ErrorContains(t, r.err, "2 of 5 checks failed")
	assert.Contains(t, r.file("report.html"), "lab holds risk, at the precision 0.1")
}

func TestBadPrecisionsAndDecodingsAreReportedByLine(t *testing.T) {
	t.Parallel()
	precise := func(p string) string { return strings.Replace(preamble, "intercept: -3", "precision: "+p, 1) }
	for text, want := range map[string]string{
		precise("0"):    `line 3: function "sum": precision: `,
		precise("[1]"):  "line 3: precision takes a single value",
		precise("1e30"): `line 3: function "sum": `,
		precise("1") + "suite: lwe\ninsecure: true":                                            "line 3: ",
		preamble + "strict: very":                                                              "line 8: strict is true or false",
		preamble + "  - compute: {institution: lab, function: sum, decode: all}":               "line 8: compute takes decode: most or few",
		preamble + "  - compute: {institution: x, function: sum, decode: few, expect: denied}": "line 8: a computation that is denied",
	} {
		r := play(t, sim.Options{}, text, "t.csv", "id,a,b,c\nx,1,0,1\n")
		assert.ErrorAs(t, r.err, new(sim.InputError), text)
		assert.ErrorContains(t, r.err, want)
	}
}
