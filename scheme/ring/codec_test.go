package ring

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"runtime"
	"slices"
	"testing"

	"github.com/ehrshare/ehrshare/internal/encoding/frame"
	"github.com/ehrshare/ehrshare/scheme"
	"github.com/ehrshare/ehrshare/scheme/ring/internal/kernel"
)

// These all have good checksums, so only the suite's own checks can refuse them.
func TestUnmarshalChecksBodies(t *testing.T) {
	f := newFlow(small(t))
	type change = func(h *frame.Header, body []byte) []byte
	refuse := func(what string, o scheme.Object, c change) {
		t.Helper()
		_, err := f.Unmarshal(reframe(o, c))
		wantError(t, what, err, scheme.ErrMalformed)
	}
	write := func(at int, b ...byte) change {
		return func(_ *frame.Header, body []byte) []byte {
			copy(body[(at+len(body))%len(body):], b)
			return body
		}
	}
	for name, o := range f.objects() {
		refuse("empty "+name, o, func(*frame.Header, []byte) []byte { return nil })
		refuse("short "+name, o, func(_ *frame.Header, body []byte) []byte { return body[:len(body)-1] })
		refuse("long "+name, o, func(_ *frame.Header, body []byte) []byte { return append(body, 0) })
		refuse(name+" past the last version", o, func(h *frame.Header, body []byte) []byte {
			h.Epoch.Version = f.versions + 1
			return body
		})
	}
	ones := slices.Repeat([]byte{0xff}, 16)
	for name, o := range map[string]scheme.Object{"mpk": f.mpk, "ciphertext": f.ct, "projection": f.projected, "uptk": f.uptk} {
		refuse("unreduced residue in the "+name, o, write(-20, ones...))
	}
	refuse("unreduced residue in c_0", f.ct, write(countBytes, ones...))
	refuse("gpk that does not match its hash", f.gpk, write(groupLinks, ones...))
	refuse("weight beyond X in a key", f.fsk, write(0, 0xff))
	refuse("weight beyond X in a broadcast", f.upi, write(sha256.Size, 0xff))
	refuse("slots out of order", f.upi, write(-slotBytes-3, 'a'))
	refuse("no records", f.ct, func(_ *frame.Header, body []byte) []byte {
		clear(body[:countBytes])
		return body[:f.ciphertextBytes(0)]
	})
	refuse("unreduced residue in a projection's c_0", f.projected, write(projectionHead, ones...))
	for _, records := range []int{0, f.n + 1} {
		refuse("projection of no records or too many", f.projected, func(*frame.Header, []byte) []byte {
			body := make([]byte, projectionHead+f.polyBytes()+f.limbs()*f.rowBytes(records))
			binary.BigEndian.PutUint32(body, uint32(records))
			return body
		})
	}
	refuse("more records than coefficients", f.ct, func(*frame.Header, []byte) []byte {
		return append(binary.BigEndian.AppendUint32(nil, uint32(f.n+1)), make([]byte, f.ciphertextBytes(f.n+1)-countBytes)...)
	})
}

func TestUnmarshalAllocatesNoMoreThanItsInput(t *testing.T) {
	s := newSuite(must(plan(requirements(maxColumns, 100, 30))), kernel.Best())
	s.tables()
	claims := [][]byte{slices.Repeat([]byte{0xff}, 2000), append([]byte{0, 0, 0x40, 0}, make([]byte, 2000)...)}
	for kind := range kindNames {
		for _, version := range []uint64{0, 2} {
			for _, body := range claims {
				data := marshal(s.newObject(kind, scheme.Epoch{Version: version}, body))
				var before, after runtime.MemStats
				runtime.ReadMemStats(&before)
				_, err := s.Unmarshal(data)
				runtime.ReadMemStats(&after)
				if used := after.TotalAlloc - before.TotalAlloc; err == nil || used > 32<<10 {
					t.Errorf("%d bytes claiming to be a %s took %d bytes and gave %v", len(data), kindNames[kind], used, err)
				}
			}
		}
	}
}

func TestHotPathsDoNotAllocatePerColumnOrRecord(t *testing.T) {
	d := deploy(t, requirements(100, 1, 1), kernel.Best())
	records := d.records(d.n)
	ct := d.enc(records)
	usk, fsk := d.grant("lab", d.weights())
	uptk := d.advance()
	for name, run := range map[string]func(){
		"Enc":      func() { d.enc(records) },
		"Dec":      func() { must(d.Dec(ct, usk, fsk)) },
		"Project":  func() { must(d.Project(ct, scheme.ProjectOptions{Weights: fsk.x, Noise: make([]int64, d.n)})) },
		"CTUpdate": func() { must(d.CTUpdate(uptk, ct)) },
	} {
		if count := testing.AllocsPerRun(1, run); count >= float64(d.columns) {
			t.Errorf("%s allocates %v times", name, count)
		}
	}
}

// Short batches take the pruned inverse transform and end in part of a vector.
func TestEveryBatchShapeIsExact(t *testing.T) {
	for _, path := range kernel.Paths() {
		d := deploy(t, requirements(9, 4, 4), path)
		x := d.weights()
		var batches [][][]int64
		var encrypted []*ciphertext
		for _, n := range []int{1, 2, 7, 8, 9, 17, 569, d.n - 1} {
			records := d.records(n)
			batches, encrypted = append(batches, records), append(encrypted, d.enc(records))
		}
		uptk := d.advance()
		usk, fsk := d.grant("lab", x)
		for k, records := range batches {
			ct := must(scheme.Parse[scheme.Ciphertext](d, marshal(must(d.CTUpdate(uptk, encrypted[k])))))
			if right := exact(must(d.Dec(ct, usk, fsk)), x, records); right != len(records) {
				t.Errorf("%d of %d results are right", right, len(records))
			}
		}
	}
}

func TestResultsShareNoMemory(t *testing.T) {
	d := small(t)
	x, records := d.unit(0), [][]int64{{1, 0}, {2, 0}}
	usk, fsk := d.grant("lab", x)
	results := must(d.Dec(d.enc(records), usk, fsk))
	results[0].Lsh(results[0], 64)
	if results[1].Int64() != 2 {
		t.Error("growing one result changed the next")
	}
}

func checkTyped(t *testing.T, err error, allowed ...error) {
	t.Helper()
	if !slices.ContainsFunc(allowed, func(want error) bool { return errors.Is(err, want) }) {
		t.Fatalf("unexpected error: %v", err)
	}
}

// FuzzUnmarshal splices bytes into a good object and repairs the checksum, so
// that inputs stay small and still reach the decoders. What parses is then used.
func FuzzUnmarshal(fuzz *testing.F) {
	f := newFlow(deploy(fuzz, requirements(1, 0, 0), kernel.Best()))
	objects := []scheme.Object{f.msk, f.mpk, f.gsk, f.gpk, f.usk, f.fsk, f.ct, f.uptk, f.upi, f.projected}
	for k := range objects {
		fuzz.Add(uint8(k), uint8(0), int32(0), uint16(0), []byte{})
		fuzz.Add(uint8(k), uint8(0), int32(-2), uint16(1), []byte{0})
		fuzz.Add(uint8(k), uint8(1), int32(3), uint16(1), []byte{1, 2})
	}
	fuzz.Fuzz(func(t *testing.T, which, kindChange uint8, at int32, cut uint16, insert []byte) {
		data := reframe(objects[int(which)%len(objects)], func(h *frame.Header, body []byte) []byte {
			h.Kind += frame.Kind(kindChange)
			from := (int(at)%len(body) + len(body)) % len(body)
			return slices.Replace(body, from, min(from+int(cut), len(body)), insert...)
		})
		o, err := f.Unmarshal(data)
		if err != nil {
			checkTyped(t, err, scheme.ErrMalformed, scheme.ErrForeign)
			return
		}
		if !bytes.Equal(marshal(o), data) {
			t.Fatal("the object is written back differently")
		}
		checkTyped(t, f.use(o), nil, scheme.ErrVersion, scheme.ErrWrongKey, scheme.ErrRevoked)
	})
}

// use passes o to an algorithm that reads all of it.
func (f flow) use(o scheme.Object) (err error) {
	switch o := o.(type) {
	case *masterSecretKey:
		_, err = f.FKeyGen(o, f.mpk, f.gpk, f.fsk.x, "lab")
	case *masterPublicKey:
		_, _, err = f.GroupSetup(o)
	case *groupSecretKey:
		_, _, err = f.GroupUpdate(f.mpk, o, f.gpk)
	case *groupPublicKey:
		_, err = f.FKeyGen(f.msk, f.mpk, o, f.fsk.x, "lab")
	case *userKey:
		_, err = f.KeyUpdate(f.mpk, f.gpk, o, f.fsk, f.upi)
	case *functionKey:
		_, err = f.Dec(f.ct, f.usk, o)
	case *ciphertext:
		_, err = f.Dec(o, f.usk, f.fsk)
	case *projection:
		_, err = f.Dec(o, f.usk, f.fsk)
	case *updateKey:
		_, err = f.CTUpdate(o, f.ct)
	case *updateInfo:
		_, err = f.KeyUpdate(f.mpk, f.gpk, f.usk, f.fsk, o)
	}
	return err
}

// FuzzLoad frames each body with its own ID. Whatever loads must be secure.
func FuzzLoad(fuzz *testing.F) {
	for _, req := range []scheme.Requirements{requirements(1, 0, 0), requirements(10, 15, 15), requirements(3, 80, 38)} {
		p := must(plan(req))
		fuzz.Add(p.encode())
	}
	fuzz.Fuzz(func(t *testing.T, body []byte) {
		id := sha256.Sum256(body)
		h := frame.Header{Suite: frame.Ring, Kind: frame.Parameters, Parameters: [16]byte(id[:])}
		data := frame.Finish(append(frame.Begin(h, len(body)), body...))
		loaded, err := Load(data)
		if err != nil {
			checkTyped(t, err, scheme.ErrMalformed)
			return
		}
		s := loaded.(*suite)
		sigma1, _, sigma2, sigma3, _ := formulas(s.columns, s.maxValue, s.n)
		if min(s.sigma1.Float()/sigma1, s.sigma2.Float()/sigma2, s.sigma3.Float()/sigma3) < 1-1e-12 || product(s.primes).BitLen() > s.n/40 {
			t.Fatalf("insecure parameters load: %v", s.Describe())
		}
		s.tables()
		if !bytes.Equal(marshal(s), data) {
			t.Fatal("the parameters are written back differently")
		}
	})
}
