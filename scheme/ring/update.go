package ring

import (
	"cmp"
	"slices"
	"sync"

	"github.com/ehrshare/ehrshare/internal/encoding/frame"
	"github.com/ehrshare/ehrshare/scheme"
	"github.com/ehrshare/ehrshare/scheme/ring/internal/kernel"
)

// updateKey is: hash of the gpk before | seed of a | seed of the α_j | one block
// for each column. It carries pk' because CTUpdate has no other key to encrypt zero with.
type updateKey struct {
	versioned
	head func() block // the α_j and a, which do for c_0 what a column's block does for c_i
}

const updateKeyHead = 3 * keyBytes

func (*updateKey) IsUpdateKey() {}

// block holds rows in NTT form, in the order in which CTUpdate reads them: for
// each prime of Q, K_i1 … K_iL and then pk'_i; for P, K_i1 … K_iL.
type block struct {
	data           []byte
	limbs, rowSize int
}

func (p *parameters) blockBytes() int { return p.polyBytes() * (p.limbs() + 2) }

func (p *parameters) updateKeyBytes() int64 {
	return updateKeyHead + int64(p.columns)*int64(p.blockBytes())
}

func (p *parameters) block(data []byte) block {
	return block{data: data, limbs: p.limbs(), rowSize: p.rowBytes(p.n)}
}

func (s *suite) column(k *updateKey, i int) block {
	return s.block(k.body()[updateKeyHead+i*s.blockBytes():])
}

// row returns K_ij modulo the given prime, or pk'_i if j is L.
func (b block) row(prime, j int) []byte {
	return b.data[(prime*(b.limbs+1)+j)*b.rowSize:][:b.rowSize]
}

// rows appends all the rows of one prime to dst.
func (b block) rows(dst [][]byte, prime int) [][]byte {
	for j := range b.limbs {
		dst = append(dst, b.row(prime, j))
	}
	if prime < b.limbs {
		dst = append(dst, b.row(prime, b.limbs))
	}
	return dst
}

func (s *suite) newUpdateKey(o object) *updateKey {
	return &updateKey{versioned{o}, sync.OnceValue(func() block {
		head, a := s.block(make([]byte, s.blockBytes())), s.expandA(o.field(1))
		alpha := make([]int64, s.n)
		for prime, m := range s.tables().qp {
			for j := range s.limbs() {
				m.Uniform(alpha, s.streamKey(o.field(2), forAlpha, o.header.Epoch.Version, prime, j))
				m.Pack(head.row(prime, j), alpha)
			}
			if prime < s.limbs() {
				copy(head.row(prime, s.limbs()), a.row(0, prime))
			}
		}
		return head
	})}
}

func (s *suite) decodeUpdateKey(o object) (scheme.Object, bool) {
	if int64(len(o.body())) != s.updateKeyBytes() {
		return nil, false
	}
	k := s.newUpdateKey(o)
	for i := range s.columns {
		if !s.validBlock(s.column(k, i)) {
			return nil, false
		}
	}
	return k, true
}

func (s *suite) validBlock(b block) bool {
	rows := make([][]byte, 0, s.limbs()+1)
	for prime, m := range s.tables().qp {
		if slices.ContainsFunc(b.rows(rows, prime), func(row []byte) bool { return !m.Valid(row, s.n) }) {
			return false
		}
	}
	return true
}

func (s *suite) UptKeyGen(msk scheme.MasterSecretKey, mpk scheme.MasterPublicKey, gpk, next scheme.GroupPublicKey) (scheme.UpdateKey, error) {
	head, fill, err := s.beginUpdateKey(msk, mpk, gpk, next)
	if err != nil {
		return nil, err
	}
	body := make([]byte, s.updateKeyBytes())
	fill(body[copy(body, head.body()):], 0)
	return s.newUpdateKey(s.newObject(frame.UpdateKey, head.Epoch(), body)), nil
}

// beginUpdateKey returns an update key with no columns yet, and what fills dst with the blocks from column first on.
func (s *suite) beginUpdateKey(masterSecret scheme.MasterSecretKey, masterPublic scheme.MasterPublicKey, groupPublic, nextPublic scheme.GroupPublicKey) (_ *updateKey, fill func(dst []byte, first int), _ error) {
	var (
		msk       *masterSecretKey
		mpk       *masterPublicKey
		gpk, next *groupPublicKey
	)
	if err := cmp.Or(own(s, &msk, masterSecret), own(s, &mpk, masterPublic), own(s, &gpk, groupPublic), own(s, &next, nextPublic)); err != nil {
		return nil, nil, err
	}
	if err := sameEpoch(gpk.versioned, next.versioned, next.previous()); err != nil {
		return nil, nil, err
	}
	oldShare, _, err := s.openGroup(msk, mpk, gpk)
	if err != nil {
		return nil, nil, err
	}
	newShare, _, err := s.openGroup(msk, mpk, next)
	if err != nil {
		return nil, nil, err
	}

	// All randomness comes from this seed, so a repeated call gives the cloud nothing new.
	from, to := gpk.Epoch(), next.Epoch()
	seed := s.derive(msk.seed(), forUpdate, epochBytes(from), epochBytes(to))
	aSeed, alphaSeed := mpk.seed(), s.derive(seed, forAlphaSeed)
	uptk := s.newUpdateKey(s.newObject(frame.UpdateKey, to, slices.Concat(from.Group[:], aSeed[:], alphaSeed[:])))

	return uptk, func(blocks []byte, first int) {
		s.eachOf(len(blocks)/s.blockBytes(), func(w *worker) func(int) {
			z, errs := newResidues(2, s.n), newResidues(s.limbs(), s.n)
			return func(at int) {
				i, dst := first+at, s.block(blocks[at*s.blockBytes():])
				w.expandSecret(w.secret, masterShare(msk.seed()), i)
				w.expandSecret(z[0], oldShare, i)
				w.expandSecret(z[1], newShare, i)
				for k, v := range w.secret {
					z[0][k] += v
					z[1][k] += v
				}
				for j, e := range errs {
					w.expand(e, seed, forUpdateError, to.Version, i, j)
				}
				w.switchingRows(dst, uptk.head(), z[0], z[1], errs)
				for j, m := range s.tables().q {
					m.Unpack(w.sum, mpk.c().row(i, j))
					m.Unpack(w.at, s.u(next).row(i, j))
					m.MulAdd(w.sum, w.at, 1)
					m.Pack(dst.row(j, s.limbs()), w.sum)
				}
			}
		})
	}, nil
}

// switchingRows writes K_ij = α_j·Z' + e_ij − P·g_j·Z for each j.
func (w *worker) switchingRows(dst, alpha block, oldZ, newZ []int64, errs residues) {
	p := w.primes[w.limbs()]
	for prime, m := range w.tables().qp {
		m.SetFactor(w.factor, newZ, 1)
		for j, e := range errs {
			m.Mul(w.sum, e, 1)
			if j == prime { // P·g_j is zero modulo every other prime
				m.MulAdd(w.sum, oldZ, m.Q()-p%m.Q())
			}
			w.packSample(dst.row(prime, j), m, alpha.row(prime, j))
		}
	}
}

func (s *suite) CTUpdate(update scheme.UpdateKey, encrypted scheme.Ciphertext) (scheme.Ciphertext, error) {
	var (
		uptk *updateKey
		ct   *ciphertext
	)
	if err := cmp.Or(own(s, &uptk, update), s.ownBatch(&ct, encrypted)); err != nil {
		return nil, err
	}
	if err := sameEpoch(ct.versioned, uptk.versioned, uptk.previous()); err != nil {
		return nil, err
	}
	return s.reencrypt(uptk, ct, freshKey()), nil
}

// reencrypt must never see one seed twice.
func (s *suite) reencrypt(uptk *updateKey, ct *ciphertext, seed key) *ciphertext {
	next := s.newCiphertext(ct.Records(), uptk.Epoch())
	oldHead, oldColumns := s.parts(ct)
	head, columns := s.parts(next)

	w := s.newWorker()
	k := w.newSwitcher(oldHead, w.startEncryption(seed, uptk.Epoch().Version))
	k.apply(head, 0, uptk.head(), nil)
	for i := range s.columns {
		w.sampler.Read(w.noise[:ct.Records()])
		k.apply(columns, i, s.column(uptk, i), &oldColumns)
	}
	return next
}

// switcher holds what the update of every polynomial of one ciphertext shares.
type switcher struct {
	*worker
	// factors holds, for each prime of Q, d_1/P … d_L/P and r; for P, d_1 … d_L.
	factors  [][]kernel.Factor
	pInverse []int64 // 1/P modulo each prime of Q
	rows     [][]byte
}

func (w *worker) newSwitcher(c0 polys, r []kernel.Factor) *switcher {
	t := w.tables()
	k := &switcher{worker: w, factors: make([][]kernel.Factor, len(t.qp))}
	for _, m := range t.q {
		k.pInverse = append(k.pInverse, m.Invert(w.primes[w.limbs()]))
	}
	scales := append(slices.Clone(k.pInverse), 1)
	for j, qj := range t.q {
		qj.Unpack(w.at, c0.row(0, j))
		qj.Centre(w.at)
		for prime, m := range t.qp {
			d := make(kernel.Factor, w.n)
			m.SetFactor(d, w.at, scales[prime])
			k.factors[prime] = append(k.factors[prime], d)
		}
	}
	for prime := range t.q {
		k.factors[prime] = append(k.factors[prime], r[prime])
	}
	return k
}

// apply sets polynomial i of dst to round(Σ d_j·K_j / P) + r·pk' + k.noise, plus
// polynomial i of old if there is one.
//
// Rounding is (sum − (sum mod P))/P with the remainder centred. The noise joins
// modulo Q alone, where the division cannot erase it.
func (k *switcher) apply(dst polys, i int, b block, old *polys) {
	t := k.tables()
	remainder, sum := k.secret[:dst.n], k.sum[:dst.n]
	clear(remainder)
	k.addProducts(remainder, b, k.limbs())
	t.qp[k.limbs()].Centre(remainder)
	for prime, m := range t.q {
		if old == nil {
			clear(sum)
		} else {
			m.Unpack(sum, old.row(i, prime))
		}
		k.addProducts(sum, b, prime)
		m.MulAdd(sum, remainder, m.Q()-k.pInverse[prime])
		m.MulAdd(sum, k.noise, 1)
		m.Pack(dst.row(i, prime), sum)
	}
}

// addProducts adds the leading coefficients of Σ row·factor for one prime to sum.
func (k *switcher) addProducts(sum []int64, b block, prime int) {
	m := k.tables().qp[prime]
	k.rows = b.rows(k.rows[:0], prime)
	m.Dot(k.at, k.rows, k.factors[prime])
	m.InverseAdd(sum, k.at)
}
