package lwe

import (
	"bytes"
	"errors"
	"math"
	"math/big"
	"reflect"
	"strings"
	"testing"

	"github.com/ehrshare/ehrshare/internal/encoding/frame"
	"github.com/ehrshare/ehrshare/scheme"
	"pgregory.net/rapid"
)

var charlson = scheme.Requirements{Deployment: "test", Columns: 17, MaxValue: 1, MaxWeight: big.NewInt(6)}

func TestDefaultsHoldTheCharlsonIndex(t *testing.T) {
	s := planned(charlson, Options{})
	limits := s.Limits()
	t.Logf("%v %+v", s.Describe(), limits)
	if s.n != 64 || s.literal || limits.MaxVersions != 16 || limits.MaxInstitutions != 10 {
		t.Errorf("the defaults are %v and %+v", s.Describe(), limits)
	}
	if limits.UpdateKeyBytes > 50e6 || limits.CiphertextBytes > 4<<20 {
		t.Errorf("too large for the broker: %+v", limits)
	}
}

func TestPlansMeetThePapersConditionsAndReload(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		req := requirements(rapid.IntRange(1, 30).Draw(t, "l1"), rapid.Int64Range(1, 40).Draw(t, "X"), rapid.Int64Range(1, 40).Draw(t, "Y"))
		req.MaxVersions = rapid.Uint64Range(1, 50).Draw(t, "versions")
		req.MaxInstitutions = rapid.IntRange(1, maxInstitutions).Draw(t, "institutions")
		chosen, err := plan(req, Options{N: rapid.IntRange(1, 64).Draw(t, "n"), Literal: rapid.Bool().Draw(t, "literal")})
		if errors.Is(err, scheme.ErrInfeasible) {
			return
		}
		s := newSuite(must(chosen, err))
		p, root := float64(s.p), sqrt(s.m)+sqrt(s.n)
		twoCAlphaP := 2 / math.Sqrt(2*math.Pi) * 2 * sqrt(s.n)
		for what, holds := range map[string]bool{
			"p is prime":         s.zp.modulus().ProbablyPrime(10),
			"l2 = 𝒩 + 1":         s.l2 == req.MaxInstitutions+1,
			"σ1 is wide enough":  float64(s.sigma1) > twoCAlphaP*(root+sqrt(s.l2)),
			"σ2 is wide enough":  float64(s.sigma2) > twoCAlphaP*(root+sqrt(s.l1)),
			"ρ2 ≥ log n":         float64(s.rho2) >= math.Log2(float64(s.n)),
			"m ≥ 2n·log p":       !s.literal || float64(s.m) >= 2*float64(s.n)*math.Log2(p),
			"the q layer opens":  float64(s.l2)*p*float64(s.sigma1)*(1+sqrt(s.m)*float64(s.rho2)) <= math.Pow(p, float64(s.k-1))/4,
			"the p layer opens":  margin*float64(s.maxX)*sqrt(s.l1)*s.noise(s.versions-1) <= float64(s.delta())/2,
			"it loads unchanged": reflect.DeepEqual(must(LoadInsecure(must(s.MarshalBinary()))).(*suite).params, s.params),
		} {
			if !holds {
				t.Errorf("it is false that %s in %+v", what, s.params)
			}
		}
	})
}

func TestRefusalsSayWhatToDo(t *testing.T) {
	with := func(change func(*scheme.Requirements)) scheme.Requirements {
		req := charlson
		change(&req)
		return req
	}
	for name, c := range map[string]struct {
		req  scheme.Requirements
		opts Options
		want error
	}{
		"decimal data":       {requirements(30, 10_000, 1<<24), Options{}, scheme.ErrInfeasible},
		"the largest values": {requirements(1, math.MaxInt64, math.MaxInt64), Options{}, scheme.ErrInfeasible},
		"endless versions":   {with(func(r *scheme.Requirements) { r.MaxVersions = math.MaxUint64 }), Options{}, scheme.ErrInfeasible},
		"many institutions":  {with(func(r *scheme.Requirements) { r.MaxInstitutions = 1000 }), Options{}, scheme.ErrInfeasible},
		"a secure n":         {requirements(5, 1, 1), Options{N: 2048, Literal: true}, scheme.ErrInfeasible},
		"a narrow A":         {charlson, Options{M: 200}, scheme.ErrInfeasible},
		"a negative n":       {charlson, Options{N: -1}, scheme.ErrRange},
		"base 3":             {charlson, Options{UpdateBase: 3}, scheme.ErrRange},
		"literal in base 4":  {charlson, Options{Literal: true, TrapdoorBase: 4}, scheme.ErrRange},
	} {
		_, err := NewInsecure(c.req, c.opts)
		if !errors.Is(err, c.want) || errors.Is(err, scheme.ErrInfeasible) && !strings.Contains(err.Error(), "ring suite") {
			t.Errorf("%s: got %v, want %v", name, err, c.want)
		}
	}
}

func TestLoadRefusesWhatThePlannerWouldNotChoose(t *testing.T) {
	good := planned(charlson, Options{})
	for name, spoil := range map[string]func(*params){
		"a composite p":  func(p *params) { p.p++ },
		"no noise":       func(p *params) { p.sigma2 = 0 },
		"a narrow ρ1":    func(p *params) { p.rho1 /= 2 },
		"more versions":  func(p *params) { p.versions *= 100 },
		"k = 2":          func(p *params) { p.k = 2 },
		"base 1":         func(p *params) { p.updateLog = 0 },
		"a too narrow A": func(p *params) { p.m = p.gadgetWidth() },
	} {
		p := good.params
		spoil(&p)
		if _, err := LoadInsecure(must(newSuite(p).MarshalBinary())); !errors.Is(err, scheme.ErrMalformed) {
			t.Errorf("%s: got %v", name, err)
		}
	}

	h, body, _ := frame.Open(must(good.MarshalBinary()))
	if _, err := LoadInsecure(framed(h, bytes.Replace(body, []byte("test"), []byte("best"), 1))); !errors.Is(err, scheme.ErrMalformed) {
		t.Errorf("a renamed deployment: got %v", err)
	}
	h.Suite = frame.Ring
	if _, err := LoadInsecure(framed(h, body)); !errors.Is(err, scheme.ErrForeign) {
		t.Errorf("another suite's parameters: got %v", err)
	}
}

func BenchmarkPlan(b *testing.B) {
	for b.Loop() {
		must(NewInsecure(charlson, Options{}))
	}
}
