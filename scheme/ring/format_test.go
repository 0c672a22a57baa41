package ring

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"math/big"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"testing/cryptotest"

	"github.com/ehrshare/ehrshare/internal/harness/testrun"
	"github.com/ehrshare/ehrshare/scheme"
	"github.com/ehrshare/ehrshare/scheme/ring/internal/kernel"
)

// flow is one of every object, from a deployment that has gone through one update.
type flow struct {
	*deployment
	usk         *userKey
	fsk         *functionKey
	ct, updated *ciphertext
	projected   *projection
	uptk        *updateKey
	upi         scheme.UpdateInfo
}

func newFlow(d *deployment) flow {
	f, gsk, x := flow{deployment: d}, d.gsk, d.weights()
	f.usk, f.fsk = d.grant("lab", x)
	f.ct, f.uptk = d.enc(d.records(21)), d.advance()
	f.updated = must(d.CTUpdate(f.uptk, f.ct)).(*ciphertext)
	f.projected = must(d.Project(f.ct, scheme.ProjectOptions{Weights: x, Noise: slices.Repeat([]int64{-1, 0, 1}, 7)})).(*projection)
	f.upi = must(d.FUpdate(d.mpk, gsk, d.gsk, x, scheme.Audience{Holders: []string{"lab", "clinic"}}))
	return f
}

func (f flow) objects() map[string]scheme.Object {
	return map[string]scheme.Object{
		"msk": f.msk, "mpk": f.mpk, "gsk": f.gsk, "gpk": f.gpk, "usk": f.usk, "fsk": f.fsk,
		"ciphertext": f.ct, "updated ciphertext": f.updated, "projection": f.projected, "uptk": f.uptk, "upi": f.upi,
	}
}

func TestPathsGiveTheSameBytes(t *testing.T) {
	if kernel.Best() == kernel.Portable {
		t.Skip("this processor has one path")
	}
	for _, req := range []scheme.Requirements{requirements(9, 1, 1), requirements(3, 15, 15), requirements(2, 80, 38)} {
		run := func(path kernel.Path) map[string]scheme.Object {
			cryptotest.SetGlobalRandom(t, 5)
			f := newFlow(deploy(t, req, path))
			objects := f.objects()
			objects["updated fsk"] = must(f.KeyUpdate(f.mpk, f.gpk, f.usk, f.fsk, f.upi))
			objects["full batch"] = f.enc(f.records(f.n))
			return objects
		}
		portable := run(kernel.Portable)
		for _, path := range kernel.Paths()[1:] {
			for name, o := range run(path) {
				if !bytes.Equal(marshal(o), marshal(portable[name])) {
					t.Errorf("%d columns: the %s differs with %v", req.Columns, name, path)
				}
			}
		}
	}
}

func TestLimitsGiveTheSizesOfWhatAVersionPublishes(t *testing.T) {
	d := deploy(t, requirements(3, 15, 15), kernel.Best())
	next, gpk := must2(d.GroupUpdate(d.mpk, d.gsk, d.gpk))
	key, upi := marshal(gpk), marshal(must(d.FUpdate(d.mpk, d.gsk, next, d.weights(), scheme.Audience{})))
	if limits := d.Limits(); int64(len(key)) != limits.GroupKeyBytes || int64(len(upi)) != limits.UpdateInfoBytes {
		t.Errorf("a group key has %d bytes and a broadcast %d, but Limits says %+v", len(key), len(upi), limits)
	}
}

// testdata/format1 holds throwaway keys and synthetic records in the first stored
// format. Never make them again: a new format gets a new folder.
func stored(name string) []byte { return must(os.ReadFile(filepath.Join("testdata", "format1", name))) }

func parseStored[T scheme.Object](t *testing.T, s scheme.Scheme, name string) T {
	t.Helper()
	o, err := scheme.Parse[T](s, stored(name))
	if err != nil {
		t.Fatalf("%s: %v", name, err)
	}
	if !bytes.Equal(marshal(o), stored(name)) {
		t.Errorf("%s is written back differently", name)
	}
	return o
}

func checkDigest(t *testing.T, what string, data []byte, want string) {
	t.Helper()
	if got := fmt.Sprintf("%.12x", sha256.Sum256(data)); got != want {
		t.Errorf("%s: digest %s, want %s", what, got, want)
	}
}

// eachStoredSuite runs a test with the stored parameters, on every path that this processor has.
func eachStoredSuite(t *testing.T, test func(t *testing.T, s *suite, path kernel.Path)) {
	for _, path := range kernel.Paths() {
		t.Run(path.String(), func(t *testing.T) {
			test(t, newSuite(must(Load(stored("parameters"))).(*suite).parameters, path), path)
		})
	}
}

func TestStoredObjectsStillOpen(t *testing.T) {
	testrun.KnownAnswer(t)
	eachStoredSuite(t, openStoredObjects)
}

func openStoredObjects(t *testing.T, s *suite, _ kernel.Path) {
	var (
		msk  = parseStored[*masterSecretKey](t, s, "msk")
		mpk  = parseStored[*masterPublicKey](t, s, "mpk")
		gsk1 = parseStored[*groupSecretKey](t, s, "gsk1")
		gsk2 = parseStored[*groupSecretKey](t, s, "gsk2")
		gpk1 = parseStored[*groupPublicKey](t, s, "gpk1")
		gpk2 = parseStored[*groupPublicKey](t, s, "gpk2")
		usk  = parseStored[*userKey](t, s, "usk")
		fsk1 = parseStored[*functionKey](t, s, "fsk1")
		upi  = parseStored[*updateInfo](t, s, "upi")
		ct1  = parseStored[*ciphertext](t, s, "ciphertext1")
		ct2  = parseStored[*ciphertext](t, s, "ciphertext2")
	)
	x, records := scheme.Weights{big.NewInt(-16), big.NewInt(5)}, [][]int64{{16, -16}, {0, 0}, {-3, 7}}
	decrypts := func(what string, ct scheme.Ciphertext, fsk scheme.FunctionKey) {
		if results, err := s.Dec(ct, usk, fsk); err != nil || exact(results, x, records) != len(records) {
			t.Errorf("%s: got %v, %v", what, results, err)
		}
	}
	decrypts("stored key", ct1, fsk1)
	decrypts("new ciphertext", must(s.Enc(mpk, gpk1, records)), fsk1)
	decrypts("new key", ct2, must(s.FKeyGen(msk, mpk, gpk2, x, "lab")))
	fsk2 := must(s.KeyUpdate(mpk, gpk2, usk, fsk1, upi))
	decrypts("stored broadcast", ct2, fsk2)
	decrypts("new broadcast", ct2, must(s.KeyUpdate(mpk, gpk2, usk, fsk1, must(s.FUpdate(mpk, gsk1, gsk2, x, scheme.Audience{Holders: []string{"lab"}})))))
	if !bytes.Equal(marshal(must(s.UKeyGen(gsk2, "lab"))), stored("usk")) {
		t.Error("the user key is derived differently")
	}

	// An update key is a function of the stored keys, so its digest pins it.
	uptk := must(scheme.Parse[*updateKey](s, marshal(must(s.UptKeyGen(msk, mpk, gpk1, gpk2)))))
	checkDigest(t, "update key", marshal(uptk), "11b756f7a5a5f77485d4dd26")
	decrypts("update key", must(s.CTUpdate(uptk, ct1)), fsk2)
	checkDigest(t, "seeded Enc", marshal(s.encrypt(mpk, gpk1, records, key{1})), "53101d8067e6217668189b3b")
	checkDigest(t, "seeded CTUpdate", marshal(s.reencrypt(uptk, ct1, key{2})), "04a49896dc59bfd029b6eace")

	// A projection draws nothing, so its digest pins it too.
	projected := must(s.Project(ct1, scheme.ProjectOptions{Weights: x, Noise: []int64{9, -500, 0}}))
	checkDigest(t, "projection", marshal(projected), "2d5d74ae7f66c30d20cdf754")
	if got := fmt.Sprint(must(s.Dec(projected, usk, fsk1))); got != "[-327 -500 83]" {
		t.Errorf("projection: got %s", got)
	}
}

// The CA and the GM expand one seed on different machines and releases, and must agree.
func TestSeedExpansionsAreKnown(t *testing.T) {
	testrun.KnownAnswer(t)
	eachStoredSuite(t, func(t *testing.T, s *suite, path kernel.Path) {
		tables, seed, values := s.tables(), key{1, 2, 3}, make([]int64, s.n)
		gaussian := func(g *kernel.Gaussian) func(key) {
			return func(k key) {
				var sampler kernel.Sampler
				sampler.Reset(g, k)
				sampler.Read(values)
			}
		}
		uniform := func(k key) { tables.q[0].Uniform(values, k) }
		for _, c := range []struct {
			purpose purpose
			expand  func(key)
			want    string
		}{
			{forA, uniform, "fafaf359a465b765ee165617"},
			{forAlpha, uniform, "ce32ee14e85e434ec133e084"},
			{forMasterSecret, gaussian(tables.sigma1), "62febf69d4381b2ab62f3051"},
			{forMasterError, gaussian(tables.sigma1), "391f1c98c92d412aae1b8332"},
			{forGroupSecret, gaussian(tables.sigma1), "478722adc45fdb87b5fdaaaa"},
			{forGroupError, gaussian(tables.sigma1), "aaf317e31fa9bb5eddd7e0e6"},
			{forUpdateError, gaussian(tables.sigma1), "8dc69d8924c5f0cd058855e2"},
			{forMask, gaussian(tables.sigma2), "ea94bf9f1cad568cb2cc6c0e"},
			{forHeadNoise, gaussian(tables.sigma2), "e208f002b871b1f3c2043723"},
			{forColumnNoise, gaussian(tables.sigma3), "10cb2cfd938a1e635cd0381d"},
			{forColumnNoise, gaussian(kernel.NewGaussian(kernel.Width{Mantissa: 37449, Shift: 59}, path)), "9182d5d6027694917046c252"},
		} {
			c.expand(s.streamKey(seed, c.purpose, 4, 5, 6))
			checkDigest(t, string(c.purpose), must(binary.Append(nil, binary.BigEndian, values)), c.want)
		}
	})
}
