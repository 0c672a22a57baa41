package random

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/internal/harness/localnet"
	"github.com/ehrshare/ehrshare/internal/harness/sim"
	"github.com/ehrshare/ehrshare/schema"
)

// only is the least plan that has an ending.
func only(e Ending) *Plan {
	return &Plan{Format: planFormat, Size: Size{Institutions: 2, Functions: 1, Holders: 1}, Ending: &e, Opening: []Step{
		{Do: doUpload, Who: holder(0), Upload: 1, Records: 9}, {Do: doGrant, Rights: []schema.Right{keptRight}},
	}}
}

// Each evidence shows that the fault has struck. TestSeedsHold has a restore.
func TestEndingsHold(t *testing.T) {
	t.Parallel()
	for evidence, e := range map[string]Ending{
		`was gone after \d+ revocation`:     {Do: doBurst},
		`\d{7} bytes sent for \d{7}`:        {Do: doCrawl, Who: localnet.CA, Rate: 20_000},
		"verify reports: .* 1 of 1 batch":   {Do: doFlip, Store: storeBatches},
		"status reports: the cloud":         {Do: doTruncate, Store: storeCatalog, Records: 3},
		"flip .* status reports: the cloud": {Do: doFlip, Store: storeCatalog, Erase: true, Reboot: services},
	} {
		t.Run(e.Do+e.Store, func(t *testing.T) {
			t.Parallel()
			var out strings.Builder
			require.NoError(t, Run(t.Context(), only(e), sim.Options{Out: t.TempDir(), Stdout: &out}), out.String())
			assert.Regexp(t, evidence, out.String())
		})
	}
}

func TestTheReleasesPlansStillPlay(t *testing.T) {
	t.Parallel()
	for _, release := range []string{"release1", "release2"} {
		t.Run(release, func(t *testing.T) {
			plan, err := ReadPlan("testdata/" + release + ".json")
			require.NoError(t, err)
			play(t, plan)
		})
	}
}
