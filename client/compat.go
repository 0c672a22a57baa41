package client

import (
	"github.com/ehrshare/ehrshare/agents/mi"
	"github.com/ehrshare/ehrshare/internal/compat"
	"github.com/ehrshare/ehrshare/schema"
)

// checkLabelled refuses to label a batch from a cloud of release 1, which does not say whose it is.
func checkLabelled(batch mi.Batch, labels []string) error {
	if batch.Holder == "" && len(labels) > 0 {
		return schema.ErrFailed.Withf("%v; or ask for no labels", compat.LacksFeature(schema.RoleCloud, compat.ResultLabels))
	}
	return nil
}
