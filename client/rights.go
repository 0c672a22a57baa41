package client

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/ehrshare/ehrshare/internal/text/words"
	"github.com/ehrshare/ehrshare/schema"
)

// Grant is the outcome of granting a right.
type Grant struct {
	schema.Right
	Added bool `json:"added"` // false if the right was already held
	// Exposes lists the columns that the institution can now work out exactly, which takes force.
	Exposes []string `json:"exposes"`
	// Identifies lists the columns that can be read off or decoded from the results.
	Identifies []string `json:"identifies"`
	// Rebuilds lists the revoked functions that the institution can now rebuild.
	Rebuilds []string `json:"rebuilds"`
	// Findings are the same, as the ledger records them. A strict deployment refuses any.
	Findings []schema.Finding `json:"findings"`
	// SafePrecision is a precision with which the function would have had none, if there is one.
	SafePrecision string `json:"safe_precision,omitempty"`
	Forced        bool   `json:"forced"` // the guard was overridden
}

// Grant lets an institution compute a function on every record, stored or yet to
// come. The disclosure guard refuses with schema.ErrDisclosure.
func (c *Client) Grant(ctx context.Context, institution, function string) (Grant, error) {
	return c.grant(ctx, schema.Right{Institution: institution, Function: function}, false)
}

// ForceGrant is Grant that overrides the disclosure guard. The ledger records that.
func (c *Client) ForceGrant(ctx context.Context, institution, function string) (Grant, error) {
	return c.grant(ctx, schema.Right{Institution: institution, Function: function}, true)
}

func (c *Client) grant(ctx context.Context, right schema.Right, force bool) (_ Grant, err error) {
	defer mark(&err)
	operator, view, err := c.actAfterPlanned(ctx, schema.RoleOperator)
	if err != nil {
		return Grant{}, err
	}
	if err := operator.ConfirmStrict(ctx, view); err != nil {
		return Grant{}, err
	}
	granted, err := operator.Grant(ctx, right, force)
	if err != nil {
		return Grant{}, err
	}
	if granted != nil {
		return describeGrant(*granted, true), nil
	}
	// The right was held already. Its findings still stand, but this call exposed nothing.
	earlier, err := operator.StandingGrant(ctx, right)
	if err != nil {
		return Grant{}, err
	}
	earlier.Exposes = nil
	earlier.Forced = false
	return describeGrant(earlier, false), nil
}

func describeGrant(e schema.Granted, added bool) Grant {
	g := Grant{
		Right:         e.Right,
		Added:         added,
		Exposes:       orEmpty(e.Exposes),
		Identifies:    []string{},
		Rebuilds:      []string{},
		Findings:      orEmpty(e.Findings),
		SafePrecision: e.SafePrecision,
		Forced:        e.Forced,
	}
	for _, f := range e.Findings {
		switch f.Kind {
		case schema.FindingRebuilt:
			g.Rebuilds = append(g.Rebuilds, f.Function)
		case schema.FindingReadOff, schema.FindingDecoded:
			for _, column := range f.Columns {
				if !slices.Contains(g.Identifies, column) {
					g.Identifies = append(g.Identifies, column)
				}
			}
		}
	}
	return g
}

// EnableStrict makes every finding of the disclosure guard refuse a grant, from now
// on and for good. It closes whole-batch reads, which starts a version, and leaves
// the rights that are held as they are. changed is false if the deployment was strict already.
func (c *Client) EnableStrict(ctx context.Context) (changed bool, err error) {
	defer mark(&err)
	operator, _, err := c.actAfterPlanned(ctx, schema.RoleOperator)
	if err != nil {
		return false, err
	}
	return operator.EnableStrict(ctx)
}

// Revoke takes one right away. When it returns, the cloud refuses the right, and
// goes on to re-encrypt every record: see WaitReencrypted.
func (c *Client) Revoke(ctx context.Context, institution, function string) (schema.VersionBumped, error) {
	return c.RevokeMany(ctx, schema.RevokeRequest{Rights: []schema.Right{{Institution: institution, Function: function}}})
}

// RevokeMany takes away any number of rights, all or none, for the cost of one
// re-encryption. It fills in the request's Change.
func (c *Client) RevokeMany(ctx context.Context, req schema.RevokeRequest) (_ schema.VersionBumped, err error) {
	defer mark(&err)
	operator, _, err := c.act(ctx, schema.RoleOperator)
	if err != nil {
		return schema.VersionBumped{}, err
	}
	return operator.Revoke(ctx, req)
}

// WaitReencrypted returns once every revocation so far has finished: all records
// are re-encrypted, and the old ciphertexts are deleted. It waits as long as the
// work takes, and tells Config.Progress and Config.Notice how far that is. It fails as Status does if
// the work stands still, and with schema.ErrUnavailable if a service that it needs stays down for Config.Timeout.
func (c *Client) WaitReencrypted(ctx context.Context) (err error) {
	defer mark(&err)
	overseer, view, err := c.act(ctx, overseers...)
	if err != nil {
		return err
	}
	warned := map[int]bool{} // by batch
	watch := func(event schema.Event) {
		switch e := event.(type) {
		case schema.ReencryptionProgress:
			c.config.Progress(int64(e.Done), int64(e.Total))
		case schema.ReencryptionFailing:
			if !warned[e.Batch] {
				warned[e.Batch] = true
				c.notice("warning: batch %d has failed %s, and is still being tried: %s", e.Batch, words.Count(e.Attempts, "time"), e.Problem)
			}
		}
	}
	var lastNotice time.Time
	report := func(cloud schema.CloudStatus, err error) {
		if time.Since(lastNotice) >= noticeEvery {
			lastNotice = time.Now()
			c.notice("%s", describeWait(cloud, err))
		}
	}
	if err := overseer.WaitReencryptedWhileMoving(ctx, view.Version, watch, report); err != nil {
		return fmt.Errorf("re-encryption is held up: %w; `ehrshare status --wait` waits again", err)
	}
	return nil
}

// noticeEvery is how often a wait for re-encryption says how it stands.
const noticeEvery = 10 * time.Second

// describeWait says how re-encryption stands. err is why the cloud's status is not known.
func describeWait(cloud schema.CloudStatus, err error) string {
	if err != nil {
		return fmt.Sprintf("Still waiting for re-encryption: %v.", err)
	}
	// The cloud counts the batches that are behind only while it is moving them.
	text := "Re-encrypting: waiting for the update key, or for the old ciphertexts to be deleted"
	if cloud.Behind > 0 {
		text = fmt.Sprintf("Re-encrypting: %d of %s to go", cloud.Behind, words.Count(cloud.Batches, "batch"))
	}
	if idle := time.Duration(cloud.IdleMillis) * time.Millisecond; idle >= noticeEvery {
		text += fmt.Sprintf(", and nothing has moved for %v", idle.Round(time.Second))
	}
	return text + "."
}
