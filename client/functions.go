package client

import (
	"context"
	"math/big"

	"github.com/ehrshare/ehrshare/dataset"
	"github.com/ehrshare/ehrshare/internal/ledger"
	"github.com/ehrshare/ehrshare/internal/number/decimal"
	"github.com/ehrshare/ehrshare/internal/ops"
	"github.com/ehrshare/ehrshare/internal/precision"
	"github.com/ehrshare/ehrshare/schema"
)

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
	described := Function{
		Name:       f.Name,
		Weights:    map[string]string{},
		Intercept:  f.Intercept,
		ErrorBound: f.ErrorBound,
		Precision:  f.Precision,
		Noisy:      width > 0,
		Link:       f.Link,
		Baseline:   f.Baseline,
	}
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
	operator, _, err := c.actAfterPlanned(ctx, schema.RoleOperator)
	if err != nil {
		return Defined{}, err
	}
	f, defined, err := c.compile(operator, formula)
	if err != nil {
		return Defined{}, err
	}
	defined.Added, err = operator.Define(ctx, f)
	return defined, err
}

// Preview returns the function that Define would add, and adds nothing.
func (c *Client) Preview(ctx context.Context, name string, d dataset.Definition) (_ Defined, err error) {
	defer mark(&err)
	formula, err := d.Load(name)
	if err != nil {
		return Defined{}, badInput(err)
	}
	operator, _, err := c.act(ctx, schema.RoleOperator)
	if err != nil {
		return Defined{}, err
	}
	_, defined, err := c.compile(operator, formula)
	return defined, err
}

// compile returns a formula's function and its description, and passes its notes to Config.Notice.
func (c *Client) compile(operator ops.Actor, formula *dataset.Formula) (schema.Function, Defined, error) {
	f, notes, err := operator.Compile(formula)
	if err != nil {
		return schema.Function{}, Defined{}, badInput(err)
	}
	for _, note := range notes {
		c.notice("note: %s", note)
	}
	return f, Defined{Function: describeFunction(operator.Node.Deployment.Columns, f), Notes: notes}, nil
}

// Functions lists every function in the order of definition or, to an institution, those that it holds.
func (c *Client) Functions(ctx context.Context) (_ []Function, err error) {
	defer mark(&err)
	caller, view, err := c.actAfterPlanned(ctx)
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
	operator, _, err := c.actAfterPlanned(ctx, schema.RoleOperator)
	if err != nil {
		return Retirement{}, err
	}
	r := Retirement{Function: function, HeldBy: []string{}}
	r.Changed, err = operator.Retire(ctx, function)
	if err != nil {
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
