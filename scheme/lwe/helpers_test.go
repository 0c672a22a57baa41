package lwe

import (
	"math"
	"math/big"
	"testing"
	"testing/cryptotest"

	"github.com/ehrshare/ehrshare/scheme"
)

// forms are small instances of the two forms.
var forms = map[string]Options{"compact": {N: 8}, "literal": {N: 2, Literal: true}}

func requirements(columns int, maxWeight, maxValue int64) scheme.Requirements {
	return scheme.Requirements{
		Deployment: "test", Columns: columns, MaxWeight: big.NewInt(maxWeight), MaxValue: maxValue,
		MaxVersions: 4, MaxInstitutions: 5,
	}
}

// must returns value, and fails the test by panicking if there was an error.
func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func planned(req scheme.Requirements, opts Options) *suite { return newSuite(must(plan(req, opts))) }

func weights(values ...int64) scheme.Weights {
	x := make(scheme.Weights, len(values))
	for i, v := range values {
		x[i] = big.NewInt(v)
	}
	return x
}

// world is a deployment of any suite. Its group keys are indexed by version.
type world struct {
	scheme.Scheme
	msk scheme.MasterSecretKey
	mpk scheme.MasterPublicKey
	gsk []scheme.GroupSecretKey
	gpk []scheme.GroupPublicKey
}

func newWorld(t testing.TB, s scheme.Scheme, versions int) *world {
	t.Helper()
	msk, mpk, err := s.SystemSetup()
	if err != nil {
		t.Fatal(err)
	}
	w := &world{s, msk, mpk, make([]scheme.GroupSecretKey, versions+1), make([]scheme.GroupPublicKey, versions+1)}
	w.gsk[1], w.gpk[1], err = s.GroupSetup(mpk)
	for v := 2; v <= versions && err == nil; v++ {
		w.gsk[v], w.gpk[v], err = s.GroupUpdate(mpk, w.gsk[v-1], w.gpk[v-1])
	}
	if err != nil {
		t.Fatal(err)
	}
	return w
}

func (w *world) user(id string) scheme.UserKey { return must(w.UKeyGen(w.gsk[1], id)) }

func (w *world) key(version int, x scheme.Weights, id string) scheme.FunctionKey {
	return must(w.FKeyGen(w.msk, w.mpk, w.gpk[version], x, id))
}

func (w *world) encrypt(version int, records ...[]int64) scheme.Ciphertext {
	return must(w.Enc(w.mpk, w.gpk[version], records))
}

// reencrypt moves ct forward by one version.
func (w *world) reencrypt(ct scheme.Ciphertext) scheme.Ciphertext {
	v := ct.Epoch().Version
	return must(w.CTUpdate(must(w.UptKeyGen(w.msk, w.mpk, w.gpk[v], w.gpk[v+1])), ct))
}

// broadcast makes the update that leads from version 1 to 2.
func (w *world) broadcast(x scheme.Weights, to scheme.Audience) scheme.UpdateInfo {
	return must(w.FUpdate(w.mpk, w.gsk[1], w.gsk[2], x, to))
}

// advance moves id's key forward by one version.
func (w *world) advance(fsk scheme.FunctionKey, id string) scheme.FunctionKey {
	v := fsk.Epoch().Version
	upi := must(w.FUpdate(w.mpk, w.gsk[v], w.gsk[v+1], fsk.Weights(), scheme.Audience{Holders: []string{id}}))
	return must(w.KeyUpdate(w.mpk, w.gpk[v+1], w.user(id), fsk, upi))
}

// The rest is for worlds of this suite only.

func (w *world) a() matrix { return w.mpk.(*masterPublicKey).a }

func (w *world) cu(version int) matrix {
	return w.Scheme.(*suite).publicKey(w.mpk.(*masterPublicKey), w.gpk[version].(*groupPublicKey))
}

func (w *world) z(version int) matrix {
	return must(w.Scheme.(*suite).versionSecret(w.msk.(*masterSecretKey), w.mpk.(*masterPublicKey), w.gpk[version].(*groupPublicKey)))
}

// unbound returns f_{x,ver}.
func (w *world) unbound(fsk scheme.FunctionKey, id string) vector {
	return w.Scheme.(*suite).unbind(w.user(id).(*userKey), fsk.(*functionKey))
}

// zeros returns count records that are all zero, whose μ' is pure noise.
func (w *world) zeros(version, count int) scheme.Ciphertext {
	records := make([][]int64, count)
	for k := range records {
		records[k] = make([]int64, w.Limits().Columns)
	}
	return w.encrypt(version, records...)
}

// spread measures the root mean square of samples.
type spread struct{ squares, count float64 }

func (s *spread) add(v float64) { s.squares, s.count = s.squares+v*v, s.count+1 }

func (s *spread) addAll(f field, m ...vector) *spread {
	for _, column := range m {
		for _, v := range column {
			s.add(float64(f.centre(v)))
		}
	}
	return s
}

func (s *spread) rms() float64 { return math.Sqrt(s.squares / s.count) }

// want checks the measure from above and below, so that missing noise fails too.
func (s *spread) want(t *testing.T, what string, expected, tolerance float64) {
	t.Helper()
	ratio := s.rms() / expected
	t.Logf("%s: %.4g is %.3f of the planned %.4g", what, s.rms(), ratio, expected)
	if !(math.Abs(ratio-1) <= tolerance) {
		t.Errorf("%s is more than %g away from its plan", what, tolerance)
	}
}

// inBothForms runs test on each form, with seeded keys.
func inBothForms(t *testing.T, req scheme.Requirements, test func(*testing.T, *suite)) {
	for name, opts := range forms {
		t.Run(name, func(t *testing.T) {
			cryptotest.SetGlobalRandom(t, 1)
			test(t, planned(req, opts))
		})
	}
}
