package lwe

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"testing"

	"github.com/ehrshare/ehrshare/internal/harness/testrun"
	"github.com/ehrshare/ehrshare/scheme"
)

// A last bit seldom changes a plan or a sample, so TestKnownAnswers would not see
// a machine that rounds differently. These digests are of the numbers themselves.
func TestFloatsAreKnownToTheLastBit(t *testing.T) {
	testrun.KnownAnswer(t)
	var plans, trapdoors []float64
	for columns := 1; columns <= 40; columns++ {
		p := must(plan(scheme.Requirements{Columns: columns, MaxValue: 3, MaxWeight: weights(5)[0], MaxVersions: 5}, Options{N: 2 * columns}))
		plans = append(plans, p.pHeadroom(), p.qHeadroom(), p.noise(0), float64(p.p), float64(p.rho1), float64(p.rho2), float64(p.sigma1), float64(p.sigma2))
	}
	_, trapdoor := planned(requirements(2, 3, 4), forms["compact"]).trapGen(newStream([32]byte{1}))
	for _, row := range append(trapdoor.gadget.orthogonal, trapdoor.root...) {
		trapdoors = append(trapdoors, row...)
	}
	for want, numbers := range map[string][]float64{"076de903a9b963ab0d572d71": plans, "1a7092eb84ecbdbcfef21d04": trapdoors} {
		if got := fmt.Sprintf("%.12x", sha256.Sum256(must(binary.Append(nil, binary.BigEndian, numbers)))); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}
