package words

import (
	"fmt"

	"github.com/ehrshare/ehrshare/schema"
)

// Event is one line about an event. It is empty for a kind that this release does not know.
func Event(event schema.Event) string {
	switch e := event.(type) {
	case schema.DeploymentCreated:
		return fmt.Sprintf("%s, with %s and the suite %s", e.Deployment.Name, Count(len(e.Deployment.Columns), "column"), e.Deployment.Suite)
	case schema.Enrolled:
		return fmt.Sprintf("%s enrolled the %s %s", e.By, e.Party.Role, e.Party.Name)
	case schema.FunctionDefined:
		if e.Function.Precision != "" {
			return fmt.Sprintf("%s defined %s, with the precision %s", e.By, e.Function.Name, e.Function.Precision)
		}
		return fmt.Sprintf("%s defined %s", e.By, e.Function.Name)
	case schema.ReadsClosed:
		return fmt.Sprintf("%s closed whole-batch reads, from version %d on", e.By, e.Version)
	case schema.StrictEnabled:
		return e.By + " made the deployment strict"
	case schema.PartyRemoved:
		return fmt.Sprintf("%s removed the %s %s", e.By, e.Role, e.Name)
	case schema.PartyRekeyed:
		return fmt.Sprintf("%s gave the %s %s new keys", e.By, e.Party.Role, e.Party.Name)
	case schema.FunctionRetired:
		return fmt.Sprintf("%s retired %s", e.By, e.Function)
	case schema.RecordsChanged:
		if e.How == schema.EditErase {
			return fmt.Sprintf("%s erased %s of %s", e.By, Count(e.Erased+e.Discarded, "record"), e.Holder)
		}
		return fmt.Sprintf("%s put %s in the place of %d (%s)", e.By, Count(e.Added, "record"), e.Erased, e.How)
	case schema.RecordsPurged:
		return fmt.Sprintf("version %d: the bytes of %s are gone", e.Version, Count(e.Records, "erased record"))
	case schema.Granted:
		text := fmt.Sprintf("%s granted %s to %s", e.By, e.Function, e.Institution)
		if e.Forced {
			text += ", by force"
		}
		if len(e.Exposes) > 0 {
			text += ", exposing " + List(e.Exposes)
		}
		for _, f := range e.Findings {
			if f.Kind != schema.FindingExposed {
				text += "; " + Finding(f)
			}
		}
		return text
	case schema.VersionBumped:
		text := fmt.Sprintf("version %d: %s revoked %s", e.Version, e.By, Rights(e.Revoked))
		if len(e.Revoked) == 0 {
			text = fmt.Sprintf("version %d: %s revoked nothing", e.Version, e.By)
		}
		if e.Reason != "" {
			text += fmt.Sprintf(", for the reason %q", e.Reason)
		}
		for _, i := range e.Ineffective {
			text += fmt.Sprintf("; %s can still rebuild %s from %s", i.Institution, i.Function, List(i.Through))
		}
		return text
	case schema.UPIBroadcast:
		return fmt.Sprintf("version %d of %s, for %s", e.Version, e.Function, List(e.Holders))
	case schema.KeyIssued:
		return fmt.Sprintf("%s got a key for %s at version %d", e.Institution, e.Function, e.Version)
	case schema.UpdateKeyIssued:
		return fmt.Sprintf("version %d: the cloud has the update key, of %s", e.Version, Bytes(e.Bytes))
	case schema.BatchStored:
		if e.Pending {
			return fmt.Sprintf("%s sent batch %d, of %s, which does not count yet", e.Holder, e.Batch, Count(e.Records, "record"))
		}
		return fmt.Sprintf("%s stored batch %d, of %s", e.Holder, e.Batch, Count(e.Records, "record"))
	case schema.CiphertextsServed:
		return fmt.Sprintf("%s reads %s for %s", e.Institution, Count(e.Records, "record"), e.Function)
	case schema.ReencryptionProgress:
		return fmt.Sprintf("version %d: %d of %s", e.Version, e.Done, Count(e.Total, "batch"))
	case schema.ReencryptionFailing:
		return fmt.Sprintf("version %d: %s", e.Version, Failing(e))
	case schema.ReencryptionCompleted:
		return fmt.Sprintf("version %d: %s in %s; the old ciphertexts are deleted", e.Version, Count(e.Records, "record"), Count(e.Batches, "batch"))
	case schema.RequestDenied:
		if !e.Verified {
			e.Party = "someone claiming to be " + e.Party
		}
		text := fmt.Sprintf("%s by %s: %s", e.Operation, e.Party, e.Message)
		if e.Suppressed > 0 {
			text += fmt.Sprintf(" (and %s before it)", Count(e.Suppressed, "refusal"))
		}
		return text
	case schema.CopyRefused:
		return fmt.Sprintf("a second copy of the %s has stopped, since another is at work", e.Role)
	case schema.CopyTookOver:
		return fmt.Sprintf("a copy of the %s has taken over from one that no longer answered", e.Role)
	case schema.EventRejected:
		return fmt.Sprintf("position %d: %s", e.Position, e.Problem)
	}
	return ""
}

// Finding says what the guard has found.
func Finding(f schema.Finding) string {
	source := fmt.Sprintf("the results of %s are", List(f.From))
	if len(f.From) == 1 {
		source = fmt.Sprintf("an exact result of %s is", f.From[0])
	}
	switch f.Kind {
	case schema.FindingExposed:
		return fmt.Sprintf("%s can be worked out from %s", someOf(f.Columns), List(f.From))
	case schema.FindingRebuilt:
		return fmt.Sprintf("the revoked function %s can be rebuilt from %s", f.Function, List(f.From))
	case schema.FindingReadOff:
		return fmt.Sprintf("%s likely to give away a patient's %s, by size or by residue", source, someOf(f.Columns))
	}
	return fmt.Sprintf("%s likely to give away a patient's %s, all at once", source, someOf(f.Columns))
}

// Failing says why a batch is not re-encrypted yet.
func Failing(f schema.ReencryptionFailing) string {
	return fmt.Sprintf("batch %d has failed %s, and is still being tried: %s", f.Batch, Count(f.Attempts, "time"), f.Problem)
}

// Rights lists rights that are taken away.
func Rights(rights []schema.Right) string {
	names := make([]string, len(rights))
	for i, r := range rights {
		names[i] = r.Function + " from " + r.Institution
	}
	return List(names)
}
