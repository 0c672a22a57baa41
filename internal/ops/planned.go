package ops

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/schema"
)

// plannedFile, in the first operator's folder, holds the functions that were given
// when the deployment was made, until there is a GM to define them.
const plannedFile = "planned-functions"

// StorePlanned leaves functions in an operator's folder, for DefinePlanned.
func StorePlanned(dir string, functions []schema.Function) error {
	folder, err := party.OpenFolder(dir)
	if err != nil {
		return err
	}
	return party.StoreState(folder, plannedFile, functions)
}

// HasPlanned reports whether functions are waiting in a folder. It is false if the folder cannot be read.
func HasPlanned(folder *party.Folder) bool {
	files, _ := folder.ListState(plannedFile)
	return len(files) > 0
}

// DefinePlanned defines the functions that are waiting in this party's folder, and reports whether there were any.
// It may be cut short or run twice at once, since defining a function again changes nothing.
func (a Actor) DefinePlanned(ctx context.Context) (found bool, err error) {
	folder := a.Node.Folder
	functions, found, err := party.LoadState[[]schema.Function](folder, plannedFile)
	if err != nil || !found {
		return false, err
	}
	for _, f := range functions {
		_, err := a.Define(ctx, f)
		if errors.Is(err, schema.ErrConflict) || errors.Is(err, schema.ErrInvalid) {
			// It will never be accepted, so it must not stand in the way of every later command.
			others := slices.DeleteFunc(functions, func(other schema.Function) bool { return other.Name == f.Name })
			_ = party.StoreState(folder, plannedFile, others) // if this fails, the next command tries again
		}
		if err != nil {
			return true, fmt.Errorf("define %q, which was given to init: %w", f.Name, err)
		}
	}
	return true, folder.RemoveState(plannedFile)
}
