package client

import (
	"context"
	"errors"
	"fmt"
	"math/big"
	"slices"

	"github.com/ehrshare/ehrshare/dataset"
	"github.com/ehrshare/ehrshare/internal/ledger"
	"github.com/ehrshare/ehrshare/internal/number/decimal"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/precision"
	"github.com/ehrshare/ehrshare/schema"
)

// plannedFile, in the first operator's folder, holds the functions of a Spec until there is a GM to define them.
const plannedFile = "planned-functions"

// Function is a weighted sum as the deployment computes it. All numbers are plain decimals.
type Function struct {
	Name      string            `json:"name"`
	Weights   map[string]string `json:"weights"` // by column, in the columns' own units
	Intercept string            `json:"intercept,omitempty"`
	// ErrorBound is how far a result can be from the exact one. It is empty when results are exact.
	ErrorBound string `json:"error_bound,omitempty"`
	// Precision is the one that it was defined with. Noisy says that the cloud adds noise for it.
	Precision string `json:"precision,omitempty"`
	Noisy     bool   `json:"noisy,omitempty"`
	// Retired says that it takes no new grants. Only Functions sets it.
	Retired bool `json:"retired,omitempty"`
	// Link and Baseline are those that it was defined with. With a Link, each result has a probability.
	Link     string `json:"link,omitempty"`
	Baseline string `json:"baseline,omitempty"`
}

func describeFunction(columns []schema.Column, f schema.Function) Function {
	width, _ := precision.Width(f) // the GM has checked it
	described := Function{Name: f.Name, Weights: map[string]string{}, Intercept: f.Intercept, ErrorBound: f.ErrorBound, Precision: f.Precision, Noisy: width > 0, Link: f.Link, Baseline: f.Baseline}
	for i, c := range columns {
		// The GM admits only functions with one integer for each column.
		if w, ok := new(big.Rat).SetString(f.Weights[i]); ok && w.Sign() != 0 {
			described.Weights[c.Name] = decimal.Plain(decimal.Shift(w, c.Decimals-f.Decimals))
		}
	}
	return described
}

func describeFunctions(columns []schema.Column, functions []schema.Function) []Function {
	return each(functions, func(f schema.Function) Function { return describeFunction(columns, f) })
}

func functionName(f schema.Function) string { return f.Name }

// Defined is the outcome of Define.
type Defined struct {
	Function
	Added bool     `json:"added"`           // false if the same function was already there
	Notes []string `json:"notes,omitempty"` // how its file was read, and what its precision did
}

// Define adds a function for good. Every party can see its weights. The first with
// a precision closes whole-batch reads, which starts a version, and needs every service to be up.
// Its notes go to Config.Notice first.
func (c *Client) Define(ctx context.Context, name string, d dataset.Definition) (_ Defined, err error) {
	defer mark(&err)
	formula, err := d.Load(name)
	if err != nil {
		return Defined{}, badInput(err)
	}
	operator, _, err := c.manage(ctx, schema.RoleOperator)
	if err != nil {
		return Defined{}, err
	}
	f, defined, err := c.compile(formula, operator.Node)
	if err == nil {
		defined.Added, err = operator.Define(ctx, f)
	}
	return defined, err
}

// Preview returns the function that Define would add, and adds nothing.
func (c *Client) Preview(ctx context.Context, name string, d dataset.Definition) (_ Defined, err error) {
	defer mark(&err)
	formula, err := d.Load(name)
	if err != nil {
		return Defined{}, badInput(err)
	}
	node, _, err := c.read(ctx, schema.RoleOperator)
	if err != nil {
		return Defined{}, err
	}
	_, defined, err := c.compile(formula, node)
	return defined, err
}

func (c *Client) compile(formula *dataset.Formula, node *party.Node) (schema.Function, Defined, error) {
	columns := node.Deployment.Columns
	f, err := formula.Compile(columns, node.Suite.Limits())
	if err != nil {
		return f, Defined{}, badInput(err)
	}
	weights, _ := formula.Align(columns) // Compile has done the same
	notes := append(formula.Notes(columns), precision.Notes(f, weights, columns)...)
	for _, note := range notes {
		c.notice("note: %s", note)
	}
	return f, Defined{Function: describeFunction(columns, f), Notes: notes}, nil
}

// Functions lists every function in the order of definition or, to an institution, those that it holds.
func (c *Client) Functions(ctx context.Context) (_ []Function, err error) {
	defer mark(&err)
	caller, view, err := c.manage(ctx)
	if err != nil {
		return nil, err
	}
	functions := view.Functions()
	if self := caller.Node.Identity; self.Role == schema.RoleInstitution {
		functions = view.FunctionsOf(ledger.Held(view.TenuresOf(self.Name)))
	}
	described := describeFunctions(view.Deployment().Columns, functions)
	for i, f := range described {
		described[i].Retired = view.Retired(f.Name)
	}
	return described, nil
}

// Retirement is the outcome of Retire.
type Retirement struct {
	Function string   `json:"function"`
	Changed  bool     `json:"changed"` // false if it was retired already
	HeldBy   []string `json:"held_by"` // the institutions that go on holding it until it is revoked
}

// Retire ends new grants of a function, for good. It stays in the history, and in the disclosure guard's memory.
func (c *Client) Retire(ctx context.Context, function string) (_ Retirement, err error) {
	defer mark(&err)
	operator, _, err := c.manage(ctx, schema.RoleOperator)
	if err != nil {
		return Retirement{}, err
	}
	r := Retirement{Function: function, HeldBy: []string{}}
	if r.Changed, err = operator.Retire(ctx, function); err != nil {
		return r, err
	}
	view, err := operator.Node.Sync(ctx)
	if err != nil {
		return r, err
	}
	for _, t := range ledger.Held(view.Tenures()) {
		if t.Function == function {
			r.HeldBy = append(r.HeldBy, t.Institution)
		}
	}
	return r, nil
}

// manage is read for a call that should find the functions of the Spec already defined.
func (c *Client) manage(ctx context.Context, roles ...schema.Role) (party.Operator, ledger.View, error) {
	n, view, err := c.read(ctx, roles...)
	operator := party.Operator{Node: n}
	if err != nil {
		return operator, view, err
	}
	defined, err := definePlanned(ctx, operator)
	if err == nil && defined {
		view, err = n.Sync(ctx)
	}
	return operator, view, err
}

func storePlanned(dir string, functions []schema.Function) error {
	h, err := party.OpenFolder(dir)
	if err != nil {
		return err
	}
	return party.StoreState(h, plannedFile, functions)
}

// definePlanned may be cut short or run twice at once, since defining a function again changes nothing.
func definePlanned(ctx context.Context, operator party.Operator) (found bool, err error) {
	folder := operator.Node.Folder
	functions, found, err := party.LoadState[[]schema.Function](folder, plannedFile)
	if err != nil || !found {
		return false, err
	}
	for _, f := range functions {
		if _, err := operator.Define(ctx, f); err != nil {
			if errors.Is(err, schema.ErrConflict) || errors.Is(err, schema.ErrInvalid) {
				// It will never be accepted, so it must not stand in the way of every later command.
				_ = party.StoreState(folder, plannedFile, slices.DeleteFunc(functions, func(g schema.Function) bool { return g.Name == f.Name }))
			}
			return true, fmt.Errorf("define %q, which was given to init: %w", f.Name, err)
		}
	}
	return true, folder.RemoveState(plannedFile)
}
