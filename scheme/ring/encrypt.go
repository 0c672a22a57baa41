package ring

import (
	"cmp"
	"encoding/binary"
	"fmt"

	"github.com/ehrshare/ehrshare/internal/encoding/frame"
	"github.com/ehrshare/ehrshare/scheme"
	"github.com/ehrshare/ehrshare/scheme/ring/internal/kernel"
)

// ciphertext is: number of records (4) | c_0 | c_1 … c_l, each cut to that many
// coefficients. All are in coefficient form.
type ciphertext struct{ versioned }

const countBytes = 4

func (*ciphertext) IsCiphertext()  {}
func (c *ciphertext) Records() int { return int(binary.BigEndian.Uint32(c.body())) }

func (p *parameters) ciphertextBytes(records int) int {
	return countBytes + p.polyBytes() + p.columns*p.limbs()*p.rowBytes(records)
}

// parts returns c_0 and the columns.
func (s *suite) parts(c *ciphertext) (head, columns polys) {
	rows := c.body()[countBytes:]
	return s.polys(rows[:s.polyBytes()], s.n), s.polys(rows[s.polyBytes():], c.Records())
}

// newCiphertext returns a ciphertext for the caller to fill in.
func (s *suite) newCiphertext(records int, epoch scheme.Epoch) *ciphertext {
	body := make([]byte, s.ciphertextBytes(records))
	binary.BigEndian.PutUint32(body, uint32(records))
	return &ciphertext{versioned{s.newObject(frame.Ciphertext, epoch, body)}}
}

func (s *suite) decodeCiphertext(o object) (scheme.Object, bool) {
	c := &ciphertext{versioned{o}}
	if len(o.body()) < countBytes+s.polyBytes() || c.Records() < 1 || c.Records() > s.n {
		return nil, false
	}
	head, columns := s.parts(c)
	return c, s.validPolys(head, 1) && s.validPolys(columns, s.columns)
}

// checkRecords enforces |y_i| ≤ Y, beyond which the secrets' width hides nothing.
func (s *suite) checkRecords(records [][]int64) error {
	if len(records) < 1 || len(records) > s.n {
		return fmt.Errorf("%w: a batch holds 1 to %d records, not %d", scheme.ErrRange, s.n, len(records))
	}
	limit := uint64(s.maxValue)
	for k, record := range records {
		if len(record) != s.columns {
			return fmt.Errorf("%w: record %d has %d values, not %d", scheme.ErrRange, k+1, len(record), s.columns)
		}
		for i, y := range record {
			if uint64(y)+limit > 2*limit {
				return fmt.Errorf("%w: record %d, column %d is beyond ±%d", scheme.ErrRange, k+1, i+1, s.maxValue)
			}
		}
	}
	return nil
}

// startEncryption draws what a fresh encryption needs from seed. It returns r as
// a factor for each prime of Q, leaves f_0 in w.noise, and leaves w.sampler ready
// to give f_1 … f_l in turn.
func (w *worker) startEncryption(seed key, version uint64) []kernel.Factor {
	t := w.tables()
	w.sampler.Reset(t.sigma2, w.streamKey(seed, forMask, version, 0, 0))
	w.sampler.Read(w.secret)
	r := make([]kernel.Factor, len(t.q))
	for j, m := range t.q {
		r[j] = make(kernel.Factor, w.n)
		m.SetFactor(r[j], w.secret, 1)
	}
	w.sampler.Reset(t.sigma2, w.streamKey(seed, forHeadNoise, version, 0, 0))
	w.sampler.Read(w.noise)
	w.sampler.Reset(t.sigma3, w.streamKey(seed, forColumnNoise, version, 0, 0))
	return r
}

func (s *suite) Enc(masterPublic scheme.MasterPublicKey, groupPublic scheme.GroupPublicKey, records [][]int64) (scheme.Ciphertext, error) {
	var (
		mpk *masterPublicKey
		gpk *groupPublicKey
	)
	if err := cmp.Or(own(s, &mpk, masterPublic), own(s, &gpk, groupPublic)); err != nil {
		return nil, err
	}
	if err := cmp.Or(mpk.owns(gpk), s.checkRecords(records)); err != nil {
		return nil, err
	}
	return s.encrypt(mpk, gpk, records, freshKey()), nil
}

// encrypt must never see one seed twice.
func (s *suite) encrypt(mpk *masterPublicKey, gpk *groupPublicKey, records [][]int64, seed key) *ciphertext {
	t, w := s.tables(), s.newWorker()
	ct := s.newCiphertext(len(records), gpk.Epoch())
	head, columns := s.parts(ct)

	r := w.startEncryption(seed, gpk.Epoch().Version)
	delta := make([]int64, len(t.q))
	for j, m := range t.q {
		delta[j] = residue(t.delta, m)
		m.Mul(w.sum, w.noise, 1)
		m.Dot(w.at, [][]byte{mpk.a().row(0, j)}, r[j:j+1])
		m.InverseAdd(w.sum, w.at)
		m.Pack(head.row(0, j), w.sum)
	}

	c, u := mpk.c(), s.u(gpk)
	sum, noise := w.sum[:len(records)], w.noise[:len(records)]
	transpose(records, func(i int, y []int64) {
		w.sampler.Read(noise)
		for j, m := range t.q {
			m.Mul(sum, noise, 1)
			m.MulAdd(sum, y, delta[j])
			m.Dot(w.at, [][]byte{c.row(i, j), u.row(i, j)}, []kernel.Factor{r[j], r[j]})
			m.InverseAdd(sum, w.at)
			m.Pack(columns.row(i, j), sum)
		}
	})
	return ct
}

// transpose calls yield with each column in order. It gathers a cache line of
// each record at a time.
func transpose(records [][]int64, yield func(i int, column []int64)) {
	const line = 8
	// The extra line keeps the columns from falling in the same cache sets.
	width, stride := len(records[0]), len(records)+line
	block := make([]int64, min(line, width)*stride)
	for first := 0; first < width; first += line {
		last := min(first+line, width)
		for k, record := range records {
			for i, y := range record[first:last] {
				block[i*stride+k] = y
			}
		}
		for i := range last - first {
			yield(first+i, block[i*stride:][:len(records)])
		}
	}
}
