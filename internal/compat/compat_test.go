package compat

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/ehrshare/ehrshare/schema"
)

func TestEveryOperationCameWithExactlyOneRelease(t *testing.T) {
	var listed []schema.Operation
	for _, row := range releases {
		listed = slices.Concat(listed, row.operations, row.restricting)
	}
	assert.ElementsMatch(t, schema.Operations(), listed)
}

func TestEveryLedgerEntryAndNoOtherEventCameWithARelease(t *testing.T) {
	for _, event := range schema.EventTypes() {
		assert.Equal(t, event.Ledger, OfEntry(event.Zero.Kind()) != 0, event.Zero.Kind())
	}
}

func TestAServiceIsOfTheLastReleaseThatItAnswersInFull(t *testing.T) {
	first := []string{"master-key", "function-key", "parcel"}
	assert.Equal(t, Release(0), OfService(schema.RoleCA, first[1:]))
	assert.Equal(t, Release(1), OfService(schema.RoleCA, first))
	assert.Equal(t, Release(2), OfService(schema.RoleCA, append(first, "upgrade-ca")))
}

func TestTheErrorNamesThePeerTheReleaseAndTheNextStep(t *testing.T) {
	assert.EqualError(t, LacksFeature(schema.RoleCloud, ResultLabels),
		"the cloud is too old for labelling results, which needs one newer than release 1; upgrade it, and start it again")
	assert.ErrorContains(t, LacksOperation(Broker, schema.OpErase.Operation), "nats-config")
}
