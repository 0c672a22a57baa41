package scenario

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"math/big"
	"slices"
	"strings"
	"time"

	"github.com/ehrshare/ehrshare/dataset"
	curious "github.com/ehrshare/ehrshare/internal/harness/decoder"
	"github.com/ehrshare/ehrshare/internal/harness/report"
	"github.com/ehrshare/ehrshare/internal/harness/sim/model"
	"github.com/ehrshare/ehrshare/internal/number/decimal"
	"github.com/ehrshare/ehrshare/schema"
)

// How many records a computation's decode key expects to come back.
const (
	decodeMost = "most" // more than half
	decodeFew  = "few"  // under one in a hundred, where the guard draws its line
)

// maxDecodedColumns keeps lattice reduction, which cannot be interrupted, to seconds.
const maxDecodedColumns = 40

// weighed lists the columns that any of some functions' keys depends on.
func (s *scenario) weighed(functions ...string) (columns []int) {
	for i := range s.plan.Columns {
		if slices.ContainsFunc(functions, func(name string) bool { return s.defined[name].Weights[i] != "0" }) {
			columns = append(columns, i)
		}
	}
	return columns
}

func (s *scenario) checkDecodings() error {
	for _, step := range s.steps {
		if c, ok := step.action.(*compute); ok && c.Decode != "" {
			if n := len(s.weighed(c.Function)); n > maxDecodedColumns {
				return at(step.line, "decode takes a function of at most %d columns, and %q has %d; leave it out", maxDecodedColumns, c.Function, n)
			}
		}
	}
	for _, a := range s.agents {
		if n := len(s.weighed(a.pooled...)); n > maxDecodedColumns {
			return at(a.line, "curious and colludes take functions of at most %d columns together, and these have %d; grant fewer", maxDecodedColumns, n)
		}
	}
	return nil
}

// sampleSize is how many records a curious institution is tried on. Each costs it a lattice search.
const sampleSize = 2000

// decodable is a record, and the results that somebody has for it.
type decodable struct {
	schema.Record
	place model.Place
	sums  []*big.Int
}

// guess decodes records from their results under some functions.
// The decoder sees those, the public weights, and each column's unit, rough mean and spread.
func (p *player) guess(ctx context.Context, who string, names []string, survey []curious.Column, records []decodable) (report.Decoding, error) {
	shown := report.Decoding{Institution: who, Function: strings.Join(names, " and "), Records: len(records)}
	var functions []schema.Function
	for _, name := range names {
		functions = append(functions, p.defined[name].Function)
		shown.Precision = cmp.Or(shown.Precision, p.defined[name].Precision)
	}
	d, err := curious.New(survey, functions...)
	if err != nil {
		return shown, err
	}
	columns := p.weighed(names...)
	for _, i := range columns {
		shown.Columns = append(shown.Columns, p.plan.Columns[i].Name)
	}
	cells := func(values []int64) (texts []string) {
		for _, i := range columns {
			texts = append(texts, decimal.Plain(decimal.Shift(big.NewRat(values[i], 1), -p.plan.Columns[i].Decimals)))
		}
		return texts
	}
	for i, record := range records {
		guess, err := d.Decode(record.sums...)
		if err = cmp.Or(err, ctx.Err()); err != nil {
			return shown, err
		}
		if d.Recovered(guess, record.Values) {
			shown.Recovered++
		}
		if i >= report.MaxGuesses {
			continue
		}
		results := make([]string, len(functions))
		for j, f := range functions {
			if results[j], err = dataset.Result(f, record.sums[j]); err != nil {
				return shown, err
			}
		}
		shown.Guesses = append(shown.Guesses, report.Guess{ID: record.ID, Result: strings.Join(results, " and "), True: cells(record.Values), Decoded: cells(guess)})
	}
	return shown, nil
}

// firstRecords reads the first of the picked records, and surveys their columns as an outsider could.
func (p *player) firstRecords(picked model.Selection, most int) (records []decodable, survey []curious.Column, err error) {
	var values [][]int64
	for i := 0; err == nil && i < len(picked) && len(records) < most; i++ {
		u := p.records.Uploads[i]
		err = u.Each(picked[i], func(row int, record schema.Record) {
			if len(records) < most {
				records = append(records, decodable{Record: record, place: u.Place(row)})
				values = append(values, record.Values)
			}
		})
	}
	if len(records) > 0 {
		survey = curious.Survey(values)
	}
	return records, survey, err
}

// decode plays a curious institution on the results that it has just been given.
func (c *compute) decode(ctx context.Context, p *player) error {
	line := &entryLine{Step: report.Step{Action: "decode", Start: time.Now(), Text: fmt.Sprintf("%s works back from %s to the records", c.Institution, c.Function)}}
	records, survey, err := p.firstRecords(c.picked, math.MaxInt)
	if err != nil {
		return err
	}
	claim := fmt.Sprintf("%s can decode %s records from %s", c.Institution, c.Decode, c.Function)
	if len(records) == 0 || len(c.sums) != len(records) {
		p.sim.Verdict(claim, false, fmt.Sprintf("nothing is shown, as it has %d results for %d records", len(c.sums), len(records)))
		return nil
	}
	for i := range records {
		records[i].sums = c.sums[i : i+1]
	}
	shown, err := p.guess(ctx, c.Institution, []string{c.Function}, survey, records)
	if err != nil {
		return err
	}
	held := 100*shown.Recovered < shown.Records
	if c.Decode == decodeMost {
		held = 2*shown.Recovered > shown.Records
	}
	p.judge(line, claim, held, fmt.Sprintf("%d of %d records recovered", shown.Recovered, shown.Records))
	p.sim.Step(line.Step)
	p.sim.Decoding(shown)
	return nil
}
