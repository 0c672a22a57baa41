package cloud

import (
	"github.com/ehrshare/ehrshare/internal/catalog"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/precision"
	"github.com/ehrshare/ehrshare/schema"
	"github.com/ehrshare/ehrshare/scheme"
)

// secrets makes the values that only this cloud can work out. Their labels are a part of the
// stored format: with another, every withdrawal is forgotten, or all noise is drawn again.
type secrets struct{ identity *party.Identity }

// withdrawals hashes a holder's identifiers, so that the catalog can keep them for good.
func (s secrets) withdrawals(holder string, ids []string) []catalog.Withdrawal {
	mac := s.identity.KeyedHash("withdrawal from " + holder)
	hashes := make([]catalog.Withdrawal, len(ids))
	scratch := make([]byte, 0, schema.MaxRecordID)
	for i, id := range ids {
		mac.Reset()
		mac.Write(append(scratch, id...))
		hashes[i] = catalog.Withdrawal(mac.Sum(scratch))
	}
	return hashes
}

// projectOptions gives a function's weights, and the noise that its precision adds to one batch.
func (s secrets) projectOptions(f schema.Function, batch catalog.Batch) (options scheme.ProjectOptions, err error) {
	options.Weights, err = party.Weights(f)
	if err != nil {
		return options, err
	}
	width, err := precision.Width(f)
	if err != nil {
		return options, err
	}
	if width > 0 {
		options.Noise = precision.Noise(s.identity.KeyedHash("noise"), options.Weights, width, batch.Origin.Blob.SHA256, batch.Records)
	}
	return options, nil
}
