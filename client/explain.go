package client

import (
	"context"
	"slices"

	"github.com/ehrshare/ehrshare/internal/disclosure"
	"github.com/ehrshare/ehrshare/internal/ledger"
	"github.com/ehrshare/ehrshare/schema"
)

// Explanation says what some institutions can work out together. Its JSON form is that of `ehrshare explain`.
type Explanation struct {
	Institutions []string  `json:"institutions"`
	Now          Knowledge `json:"now"`
	Ever         Knowledge `json:"ever"` // with results kept from before a revocation
}

// Knowledge is what one set of functions gives away.
type Knowledge struct {
	Functions   []string         `json:"functions"`
	Rank        int              `json:"rank"`        // how many of them are independent
	Exposed     []Derivation     `json:"exposed"`     // columns
	Derived     []Derivation     `json:"derived"`     // other functions
	Identifying []Identification `json:"identifying"` // each function by itself
	// Findings are the columns that can be read off or decoded from the functions together.
	Findings []schema.Finding `json:"findings"`
}

// Derivation is a column or a function that is a combination of some functions.
type Derivation struct {
	Name string   `json:"name"`
	From []string `json:"from"`
}

// Identification is a function whose results are likely to give away some columns.
type Identification struct {
	Function string   `json:"function"`
	Columns  []string `json:"columns"`
}

// Explain shows an operator or an observer what institutions can work out if they
// pool their results. An institution may ask about itself, and need not give its name.
func (c *Client) Explain(ctx context.Context, institutions ...string) (_ Explanation, err error) {
	defer mark(&err)
	actor, view, err := c.act(ctx)
	if err != nil {
		return Explanation{}, err
	}
	self := actor.Node.Identity
	namesOthers := slices.ContainsFunc(institutions, func(name string) bool { return name != self.Name })
	switch {
	case self.Role == schema.RoleInstitution && !namesOthers:
		institutions = []string{self.Name}
	case !slices.Contains(overseers, self.Role):
		return Explanation{}, actor.Node.Folder.Need(overseers...)
	case len(institutions) == 0:
		return Explanation{}, schema.ErrInvalid.Withf("name the institution to explain; `ehrshare status` lists them")
	}
	var tenures []ledger.Tenure
	for _, name := range institutions {
		if err := checkInstitution(view, name); err != nil {
			return Explanation{}, err
		}
		tenures = append(tenures, view.TenuresOf(name)...)
	}
	held := ledger.Held(slices.Clone(tenures))
	return Explanation{Institutions: institutions, Now: describeKnowledge(view, held), Ever: describeKnowledge(view, tenures)}, nil
}

func columnNames(columns []schema.Column, indexes []int) []string {
	return each(indexes, func(i int) string { return columns[i].Name })
}

// describeKnowledge says what the functions of some tenures give away.
func describeKnowledge(view ledger.View, tenures []ledger.Tenure) Knowledge {
	columns := view.Deployment().Columns
	held := view.FunctionsOf(tenures)
	report := disclosure.Guard{Columns: columns, Spreads: view.Spreads()}.Explain(held, view.Functions())
	return Knowledge{
		Functions: each(held, functionName),
		Rank:      report.Rank,
		Findings:  orEmpty(report.Findings),
		Exposed:   each(report.Isolated, func(e disclosure.Exposure) Derivation { return Derivation{columns[e.Column].Name, e.Functions} }),
		Derived:   each(report.Derived, func(d disclosure.Derived) Derivation { return Derivation{d.Function, d.From} }),
		Identifying: each(report.Identifying, func(i disclosure.Identity) Identification {
			return Identification{i.Function, columnNames(columns, i.Columns)}
		}),
	}
}
