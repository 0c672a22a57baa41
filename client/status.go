package client

import (
	"context"
	"errors"
	"fmt"

	"github.com/ehrshare/ehrshare/internal/ledger"
	"github.com/ehrshare/ehrshare/internal/ops"
	"github.com/ehrshare/ehrshare/schema"
)

// Service is the CA, the GM, the cloud or a worker, and whether it answers.
type Service struct {
	Name string      `json:"name"`
	Role schema.Role `json:"role"`
	Up   bool        `json:"up"`
	// Standbys counts the copies of it that are waiting to take over.
	Standbys int `json:"standbys,omitempty"`
}

// Status is the state of a deployment. Its JSON form is that of `ehrshare status`.
type Status struct {
	Deployment  string              `json:"deployment"`
	Version     uint64              `json:"version"`
	Strict      bool                `json:"strict"`
	ReadsClosed bool                `json:"reads_closed"` // the cloud serves only projections
	Services    []Service           `json:"services"`
	Cloud       *schema.CloudStatus `json:"cloud"` // nil if it is down
	Parties     []Party             `json:"parties"`
	Functions   []string            `json:"functions"`
	Rights      []schema.Right      `json:"rights"` // those held now
}

// Status is for an operator or an observer. If the CA, the GM or the cloud is
// down, it returns the rest together with schema.ErrUnavailable. If the cloud is
// behind the ledger, or re-encryption has stopped moving or is short of room, the error is schema.ErrFailed.
func (c *Client) Status(ctx context.Context) (_ *Status, err error) {
	defer mark(&err)
	overseer, view, err := c.act(ctx, overseers...)
	if errors.Is(err, schema.ErrDenied) {
		return nil, fmt.Errorf("%w; `ehrshare whoami` shows what concerns this party", err)
	}
	if err != nil {
		return nil, err
	}
	health, err := overseer.Health(ctx, view)
	if health == nil {
		return nil, err
	}
	_, readsClosed := view.ReadsClosed()
	return &Status{
		Deployment:  overseer.Node.Deployment.Name,
		Version:     view.Version,
		Strict:      view.Strict(),
		ReadsClosed: readsClosed,
		Services:    each(health.Services, func(s ops.Service) Service { return Service(s) }),
		Cloud:       health.Cloud,
		Parties:     each(view.Parties(), describeParty),
		Functions:   each(view.Functions(), functionName),
		Rights:      each(ledger.Held(view.Tenures()), func(t ledger.Tenure) schema.Right { return t.Right }),
	}, err
}
