package ops

import (
	"context"

	"github.com/ehrshare/ehrshare/dataset"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/precision"
	"github.com/ehrshare/ehrshare/schema"
)

// Compile turns a formula into a function on the deployment's columns, ready for Define.
// The notes say how the formula was read, and what its precision did.
func (a Actor) Compile(formula *dataset.Formula) (f schema.Function, notes []string, err error) {
	columns := a.Node.Deployment.Columns
	f, err = formula.Compile(columns, a.Node.Suite.Limits())
	if err != nil {
		return schema.Function{}, nil, err
	}
	weights, _ := formula.Align(columns) // Compile has done the same without an error
	notes = append(formula.Notes(columns), precision.Notes(f, weights, columns)...)
	return f, notes, nil
}

// Define adds a function. added is false if the same one was already there.
func (a Actor) Define(ctx context.Context, f schema.Function) (added bool, err error) {
	req := schema.DefineRequest{Change: party.NewChange(), Function: f}
	return madeEntry(call(ctx, a, defineOp(f), req))
}

// Retire ends new grants of a function. changed is false if that was done already.
func (a Actor) Retire(ctx context.Context, function string) (changed bool, err error) {
	req := schema.NameRequest{Change: party.NewChange(), Name: function}
	return madeEntry(call(ctx, a, schema.OpRetire, req))
}

// Function returns a function that is known to be defined. It reads the ledger only if the name is new to this party.
func (a Actor) Function(ctx context.Context, name string) (schema.Function, error) {
	if f, known := a.Node.KnownLedger().Function(name); known {
		return f, nil
	}
	view, err := a.Node.Sync(ctx)
	if err != nil {
		return schema.Function{}, err
	}
	f, _ := view.Function(name)
	return f, nil
}
