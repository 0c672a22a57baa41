package cloudstore

import (
	"context"

	"github.com/ehrshare/ehrshare/internal/catalog"
)

// These have moved to package catalog.
type (
	Catalog  = catalog.Catalog
	Location = catalog.Location
	Object   = catalog.Object
	Batch    = catalog.Batch
	State    = catalog.State
)

// Read shows the Latest catalog.
func (l *CatalogLog) Read(ctx context.Context, look func(*Catalog)) error {
	c, err := l.Latest(ctx)
	if err == nil {
		look(c)
	}
	return err
}

// Purge is DropDraft.
func (s *Store) Purge(ctx context.Context, o Object) error { return s.DropDraft(ctx, o) }
