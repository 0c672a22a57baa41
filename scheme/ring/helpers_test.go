package ring

import (
	"encoding"
	"math"
	"math/big"
	"math/rand/v2"
	"testing"

	"github.com/ehrshare/ehrshare/internal/encoding/frame"
	"github.com/ehrshare/ehrshare/scheme"
	"github.com/ehrshare/ehrshare/scheme/ring/internal/kernel"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func must2[A, B any](a A, b B, err error) (A, B) { return a, must(b, err) }

func marshal(o encoding.BinaryMarshaler) []byte { return must(o.MarshalBinary()) }

// reframe returns o's frame after a change, with a good checksum.
func reframe(o encoding.BinaryMarshaler, change func(h *frame.Header, body []byte) []byte) []byte {
	h, body := must2(frame.Open(marshal(o)))
	body = change(&h, body)
	return frame.Finish(append(frame.Begin(h, len(body)), body...))
}

func power(n uint) *big.Int { return new(big.Int).Lsh(big.NewInt(1), n) }

// requirements asks for X = 2^weightBits and Y = 2^valueBits.
func requirements(columns int, weightBits, valueBits uint) scheme.Requirements {
	return scheme.Requirements{Deployment: "test", Columns: columns, MaxWeight: power(weightBits), MaxValue: 1 << valueBits}
}

// deployment holds the current keys of the CA and the GM.
type deployment struct {
	*suite
	msk *masterSecretKey
	mpk *masterPublicKey
	gsk *groupSecretKey
	gpk *groupPublicKey
	rng *rand.Rand // for records and weights
}

func deploy(t testing.TB, req scheme.Requirements, path kernel.Path) *deployment {
	t.Helper()
	p, err := plan(req)
	if err != nil {
		t.Fatal(err)
	}
	d := &deployment{suite: newSuite(p, path), rng: rand.New(rand.NewPCG(7, 7))}
	msk, mpk := must2(d.SystemSetup())
	gsk, gpk := must2(d.GroupSetup(mpk))
	d.msk, d.mpk, d.gsk, d.gpk = msk.(*masterSecretKey), mpk.(*masterPublicKey), gsk.(*groupSecretKey), gpk.(*groupPublicKey)
	return d
}

// advance starts the next version and returns the key that leads to it.
func (d *deployment) advance() *updateKey {
	gsk, gpk := must2(d.GroupUpdate(d.mpk, d.gsk, d.gpk))
	uptk := must(d.UptKeyGen(d.msk, d.mpk, d.gpk, gpk))
	d.gsk, d.gpk = gsk.(*groupSecretKey), gpk.(*groupPublicKey)
	return uptk.(*updateKey)
}

func (d *deployment) records(n int) [][]int64 {
	records := make([][]int64, n)
	for k := range records {
		records[k] = make([]int64, d.columns)
		for i := range records[k] {
			records[k][i] = d.rng.Int64N(2*d.maxValue+1) - d.maxValue
		}
	}
	return records
}

// weights returns a function with no weight zero.
func (d *deployment) weights() scheme.Weights {
	x := make(scheme.Weights, d.columns)
	for i := range x {
		x[i] = new(big.Int).Div(d.maxWeight, big.NewInt(1+d.rng.Int64N(4)))
		if x[i].Sign() == 0 || d.rng.IntN(2) == 0 {
			x[i].Neg(d.maxWeight)
		}
	}
	return x
}

// unit returns the function that picks column i.
func (d *deployment) unit(i int) scheme.Weights {
	x := make(scheme.Weights, d.columns)
	for k := range x {
		x[k] = new(big.Int)
	}
	x[i].SetInt64(1)
	return x
}

func (d *deployment) enc(records [][]int64) *ciphertext {
	return must(d.Enc(d.mpk, d.gpk, records)).(*ciphertext)
}

func (d *deployment) grant(id string, x scheme.Weights) (*userKey, *functionKey) {
	return must(d.UKeyGen(d.gsk, id)).(*userKey), must(d.FKeyGen(d.msk, d.mpk, d.gpk, x, id)).(*functionKey)
}

// f returns the unsealed key for x at the current version.
func (d *deployment) f(x scheme.Weights) polys { return must(d.unseal(d.grant("probe", x))) }

func dot(x scheme.Weights, y []int64) *big.Int {
	sum := new(big.Int)
	for i := range x {
		sum.Add(sum, new(big.Int).Mul(x[i], big.NewInt(y[i])))
	}
	return sum
}

// exact counts the results that are right.
func exact(results []*big.Int, x scheme.Weights, records [][]int64) (n int) {
	for k, y := range records {
		if results[k].Cmp(dot(x, y)) == 0 {
			n++
		}
	}
	return n
}

func float(x *big.Int) float64 {
	f, _ := x.Float64()
	return f
}

func rms(a []float64) float64 {
	var sum float64
	for _, x := range a {
		sum += x * x
	}
	return math.Sqrt(sum / float64(len(a)))
}

// checkWidth fails if a's root mean square is further from want than the
// tolerance, either way. With 4,096 samples, its standard error is 1.1%.
func checkWidth(t *testing.T, what string, a []float64, want, tolerance float64) {
	t.Helper()
	if ratio := rms(a) / want; !(math.Abs(ratio-1) <= tolerance) {
		t.Errorf("%s has %.3f times its planned width", what, ratio)
	}
}

// checkUnrelated fails if a and b are correlated by more than five standard errors.
func checkUnrelated(t *testing.T, what string, a, b []float64) {
	t.Helper()
	var sum float64
	for k := range a {
		sum += a[k] * b[k]
	}
	n := float64(len(a))
	if r := sum / n / rms(a) / rms(b); !(math.Abs(r) < 5/math.Sqrt(n)) {
		t.Errorf("%s have a correlation of %.3f", what, r)
	}
}
