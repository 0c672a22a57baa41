package scheme_test

import (
	"errors"
	"fmt"
	"log"
	"math/big"

	"github.com/ehrshare/ehrshare/scheme"
	"github.com/ehrshare/ehrshare/scheme/ring"
)

// Two institutions compute a risk score on encrypted records. Then one of them
// loses the right, also for the records already stored.
func Example() {
	s, err := ring.New(scheme.Requirements{
		Deployment: "example",
		Columns:    3,
		MaxValue:   1000,
		MaxWeight:  big.NewInt(100),
	})
	check(err)

	// The central authority and the group manager make their keys.
	msk, mpk, err := s.SystemSetup()
	check(err)
	gsk, gpk, err := s.GroupSetup(mpk)
	check(err)

	// Each institution gets a user key from the manager, and a key for the score from the authority.
	risk := scheme.Weights{big.NewInt(2), big.NewInt(1), big.NewInt(-3)}
	clinic, err := s.UKeyGen(gsk, "clinic")
	check(err)
	clinicRisk, err := s.FKeyGen(msk, mpk, gpk, risk, "clinic")
	check(err)
	lab, err := s.UKeyGen(gsk, "lab")
	check(err)
	labRisk, err := s.FKeyGen(msk, mpk, gpk, risk, "lab")
	check(err)
	check(s.VerifyKey(mpk, gpk, lab, labRisk))

	// A hospital encrypts two synthetic records, using only public keys.
	stored, err := s.Enc(mpk, gpk, [][]int64{{61, 140, 38}, {25, 110, 72}})
	check(err)
	scores, err := s.Dec(stored, lab, labRisk)
	check(err)
	fmt.Println("lab, version 1:", scores)

	// To revoke the lab, the manager starts a version and leaves it out of the broadcast.
	nextGSK, nextGPK, err := s.GroupUpdate(mpk, gsk, gpk)
	check(err)
	broadcast, err := s.FUpdate(mpk, gsk, nextGSK, risk, scheme.Audience{Holders: []string{"clinic"}, Others: []string{"lab"}})
	check(err)

	// The cloud moves what it stores to that version, without being able to read it.
	uptk, err := s.UptKeyGen(msk, mpk, gpk, nextGPK)
	check(err)
	stored, err = s.CTUpdate(uptk, stored)
	check(err)

	clinicRisk, err = s.KeyUpdate(mpk, nextGPK, clinic, clinicRisk, broadcast)
	check(err)
	scores, err = s.Dec(stored, clinic, clinicRisk)
	check(err)
	fmt.Println("clinic, version 2:", scores)

	_, err = s.KeyUpdate(mpk, nextGPK, lab, labRisk, broadcast)
	fmt.Println("lab is revoked:", errors.Is(err, scheme.ErrRevoked))
	_, err = s.Dec(stored, lab, labRisk)
	fmt.Println("lab, version 2:", err)

	// Output:
	// lab, version 1: [148 -56]
	// clinic, version 2: [148 -56]
	// lab is revoked: true
	// lab, version 2: version mismatch: the ciphertext is at version 2, and the function key needs version 1
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
