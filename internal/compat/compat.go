// Package compat lists what came with each release, and has the error for
// something that needs a newer one. The parties of a deployment are upgraded one
// at a time, so any of them may meet an older peer.
//
// A package that does something only for older releases keeps it in its compat.go.
package compat

import (
	"slices"

	"github.com/ehrshare/ehrshare/schema"
)

// Release is a release's number.
type Release int

// First is the oldest release. Every peer can do what came with it.
const First Release = 1

// Feature is something that a release added, other than an operation. Its value names it in an error.
type Feature string

// The features whose absence shows in a reply.
const (
	ResultLabels     Feature = "labelling results"
	UploadComparison Feature = "comparing uploads"
)

// additions is what came with one release.
type additions struct {
	release    Release
	operations []schema.Operation
	// restricting are more operations. Before one first takes effect, the GM, the CA and
	// the cloud must all have the release, and mark their folders against older ones.
	restricting []schema.Operation
	entries     []schema.Kind // of the ledger
	features    []Feature
}

// releases has a row for each release, oldest first. The row of a published release never changes.
var releases = []additions{
	{
		release: 1,
		operations: []schema.Operation{
			schema.OpEnroll.Operation, schema.OpDefine.Operation, schema.OpGrant.Operation, schema.OpRevoke.Operation,
			schema.OpUserKey.Operation, schema.OpConsumer.Operation,
			schema.OpMasterKey.Operation, schema.OpFunctionKey.Operation, schema.OpParcel.Operation,
			schema.OpPutChunk.Operation, schema.OpFindPart.Operation, schema.OpCommitBatch.Operation, schema.OpCommitKey.Operation,
			schema.OpList.Operation, schema.OpRead.Operation, schema.OpStatus.Operation,
		},
		entries: []schema.Kind{
			schema.KindDeploymentCreated, schema.KindEnrolled, schema.KindFunctionDefined, schema.KindGranted, schema.KindVersionBumped,
		},
	},
	{
		release: 2,
		operations: []schema.Operation{
			schema.OpRotate.Operation, schema.OpUpgradeCA.Operation, schema.OpUpgradeCloud.Operation,
			schema.OpVerify.Operation, schema.OpScreen.Operation, schema.OpCommitPart.Operation, schema.OpFinish.Operation,
			schema.OpUploads.Operation, schema.OpSelect.Operation, schema.OpDescribe.Operation,
		},
		restricting: []schema.Operation{
			schema.OpDefineWithPrecision.Operation, schema.OpStrict.Operation, schema.OpCloseReads.Operation,
			schema.OpRemove.Operation, schema.OpRekey.Operation, schema.OpRetire.Operation,
			schema.OpBegin.Operation, schema.OpErase.Operation,
		},
		entries: []schema.Kind{
			schema.KindReadsClosed, schema.KindStrictEnabled, schema.KindPartyRemoved, schema.KindPartyRekeyed, schema.KindFunctionRetired,
		},
		features: []Feature{ResultLabels, UploadComparison},
	},
}

// find returns the release whose row matches, or 0.
func find(matches func(additions) bool) Release {
	if i := slices.IndexFunc(releases, matches); i >= 0 {
		return releases[i].release
	}
	return 0
}

func lists(operations []schema.Operation, op schema.Operation) bool {
	return slices.ContainsFunc(operations, func(listed schema.Operation) bool { return listed.Name == op.Name })
}

// OfOperation is the release that added an operation.
func OfOperation(op schema.Operation) Release {
	return find(func(a additions) bool { return lists(a.operations, op) || lists(a.restricting, op) })
}

// OfEntry is the release that added a kind of ledger entry, or 0 for any other kind.
func OfEntry(kind schema.Kind) Release {
	return find(func(a additions) bool { return slices.Contains(a.entries, kind) })
}

// OfFeature is the release that added a feature.
func OfFeature(feature Feature) Release {
	return find(func(a additions) bool { return slices.Contains(a.features, feature) })
}

// Restricts reports whether an operation needs its release of every service, and not only of the one that answers it.
func Restricts(op schema.Operation) bool {
	return slices.ContainsFunc(releases, func(a additions) bool { return lists(a.restricting, op) })
}

// OfService is the release of a service that answers the operations with these names.
// It is the last one from which nothing is missing.
func OfService(service schema.Role, answers []string) Release {
	var complete Release
	for _, row := range releases {
		for _, op := range slices.Concat(row.operations, row.restricting) {
			if op.Service == service && !slices.Contains(answers, op.Name) {
				return complete
			}
		}
		complete = row.release
	}
	return complete
}

// FirstOperation returns an operation that every release lets a caller send to a service, if there is one.
func FirstOperation(service, caller schema.Role) (op schema.Operation, found bool) {
	for _, op := range releases[0].operations {
		if op.Service == service && slices.Contains(op.Callers, caller) {
			return op, true
		}
	}
	return schema.Operation{}, false
}
