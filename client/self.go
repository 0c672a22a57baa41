package client

import (
	"context"
	"slices"

	"github.com/ehrshare/ehrshare/internal/ledger"
	"github.com/ehrshare/ehrshare/schema"
)

// Self is what concerns one party. Its JSON form is that of `ehrshare whoami`.
type Self struct {
	Party
	Deployment string          `json:"deployment"`
	Version    uint64          `json:"version"`
	Columns    []schema.Column `json:"columns"`
	// Functions are those that an institution holds, and Tenures all that it holds or once held.
	Functions []Function `json:"functions"`
	Tenures   []Tenure   `json:"tenures"`
	// Stored counts a holder's records that count now, and all the batches that it has sent.
	Stored schema.Holdings `json:"stored"`
}

// Self describes the party that the client acts as, in any role. It needs only the broker.
func (c *Client) Self(ctx context.Context) (_ Self, err error) {
	defer mark(&err)
	actor, view, err := c.act(ctx)
	if err != nil {
		return Self{}, err
	}
	stored, err := actor.Holdings(ctx)
	if err != nil {
		return Self{}, err
	}
	node := actor.Node
	id := node.Identity
	columns := node.Deployment.Columns
	tenures := view.TenuresOf(id.Name)
	return Self{
		Party:      Party{id.Name, id.Role, id.NKey, node.Folder.Dir},
		Deployment: node.Deployment.Name,
		Version:    view.Version,
		Columns:    slices.Clone(columns),
		Tenures:    describeTenures(view, tenures),
		Functions:  describeFunctions(columns, view.FunctionsOf(ledger.Held(slices.Clone(tenures)))),
		Stored:     stored,
	}, nil
}
