package scenario

import (
	"context"
	"fmt"
	"maps"
	"math/big"
	"slices"
	"strings"

	"github.com/ehrshare/ehrshare/internal/harness/metrics"
	"github.com/ehrshare/ehrshare/internal/harness/report"
	"github.com/ehrshare/ehrshare/internal/harness/sim/model"
	"github.com/ehrshare/ehrshare/schema"
)

// This file plays the behaviours curious and colludes. Both keep their results, also of rights that they lose.

// rehearsePooling has each such institution, and each partner, compute all that it holds once the steps have ended.
func (s *scenario) rehearsePooling(r *roster) {
	s.hoards = map[schema.Right]map[model.Place]*big.Int{}
	for _, a := range s.agents {
		if !a.curious && len(a.Colludes) == 0 {
			continue
		}
		for _, name := range a.group() {
			for _, function := range r.functions {
				held := schema.Right{Institution: name, Function: function}
				if !r.rights.Holds(held) && r.lost[held] == nil {
					continue
				}
				a.pooled = append(a.pooled, function)
				if s.hoards[held] != nil {
					continue
				}
				s.hoards[held] = map[model.Place]*big.Int{}
				if r.rights.Holds(held) && r.stoppedAt[name] == 0 {
					s.closing = append(s.closing, &step{action: &compute{right: right(held)}, word: "compute", line: a.line})
				}
			}
		}
	}
}

// hoard returns what keeps the first results of one computation, if the institution has a use for them.
func (p *player) hoard(of schema.Right) func(model.Place, *big.Int) {
	hoard, count := p.hoards[of], 0
	return func(at model.Place, sum *big.Int) {
		count++
		if hoard != nil && count <= sampleSize {
			hoard[at] = sum
		}
	}
}

// pool has some institutions decode the first stored records from all that they have. It shows the functions that they have most results of.
func (p *player) pool(ctx context.Context, institutions []string) (recovered, tried int, shown report.Decoding, err error) {
	records, survey, err := p.firstRecords(p.records.Left(), sampleSize)
	if err != nil {
		return 0, 0, shown, err
	}
	const separator = "\n" // in no name
	groups := map[string][]decodable{}
	for _, record := range records {
		var names []string
		for _, f := range p.plan.Functions {
			for _, institution := range institutions {
				if sum := p.hoards[schema.Right{Institution: institution, Function: f.Name}][record.place]; sum != nil {
					names = append(names, f.Name)
					record.sums = append(record.sums, sum)
					break
				}
			}
		}
		if key := strings.Join(names, separator); names != nil {
			groups[key] = append(groups[key], record)
		}
	}
	for _, key := range slices.Sorted(maps.Keys(groups)) {
		decoding, err := p.guess(ctx, strings.Join(institutions, " with "), strings.Split(key, separator), survey, groups[key])
		if err != nil {
			return 0, 0, shown, err
		}
		recovered += decoding.Recovered
		if decoding.Records > shown.Records {
			shown = decoding
		}
	}
	return recovered, len(records), shown, nil
}

func (p *player) concludePooling(ctx context.Context, name, behaviour string, institutions []string) error {
	recovered, tried, shown, err := p.pool(ctx, institutions)
	if err != nil {
		return err
	}
	detail := "it has no result to decode"
	if shown.Records > 0 {
		detail = fmt.Sprintf("%s decodes %d of %d records, in %s, from %s", shown.Institution, recovered, tried, strings.Join(shown.Columns, ", "), shown.Function)
		p.sim.Decoding(shown)
	}
	p.sim.Gain(metrics.Gain{Party: name, Behaviour: behaviour, Gained: recovered, Records: tried, Detail: detail})
	return nil
}

// concludeBehaviours says what each agent has gained.
func (p *player) concludeBehaviours(ctx context.Context) (err error) {
	for _, a := range p.agents {
		if a.keepsKeys {
			p.concludeKeptKeys(a)
		}
		if a.curious && err == nil {
			err = p.concludePooling(ctx, a.name, metrics.Curious, []string{a.name})
		}
		if len(a.Colludes) > 0 && err == nil {
			err = p.concludePooling(ctx, a.name, metrics.Colludes, a.group())
		}
	}
	return err
}
