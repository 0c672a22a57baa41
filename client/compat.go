package client

import (
	"github.com/ehrshare/ehrshare/agents/mi"
	"github.com/ehrshare/ehrshare/schema"
)

// checkLabelled refuses to label a batch from a cloud of release 1, which does not say whose it is.
func checkLabelled(batch mi.Batch, labels []string) error {
	if batch.Holder == "" && len(labels) > 0 {
		return schema.ErrFailed.Withf("the cloud is of release 1, and does not label results; have it upgraded, or ask for no labels")
	}
	return nil
}
