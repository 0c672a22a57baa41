package random

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/ehrshare/ehrshare/internal/harness/localnet"
	"github.com/ehrshare/ehrshare/internal/harness/sim/simtest"
	"github.com/ehrshare/ehrshare/schema"
)

func TestAFullStoreHolds(t *testing.T) {
	t.Parallel()
	for evidence, e := range map[string]Ending{
		`with \d{4,5} records stored, of which \d{4,5} count`: {Do: doFull, Who: schema.BrokerName},
		`with \d{4,5} records stored, of which 0 count`:       {Do: doFull, Who: localnet.Cloud, Mode: string(schema.EditReplace)},
		`with 0 records stored`:                               {Do: doFull, Who: localnet.Cloud, Sized: true},
	} {
		t.Run(e.Who+e.Mode, func(t *testing.T) { assert.Regexp(t, evidence, play(t, only(e))) })
	}
}

func TestACloudThatIgnoresItsLimitIsCaught(t *testing.T) {
	assert.Equal(t, []string{claimFull}, hunt(t, only(Ending{Do: doFull, Who: localnet.Cloud}), simtest.IgnoreLimit()))
}
