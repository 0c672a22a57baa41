package random

import (
	"fmt"
	"math/rand/v2"
	"slices"

	"github.com/ehrshare/ehrshare/internal/harness/localnet"
	"github.com/ehrshare/ehrshare/schema"
)

// generator keeps a rough idea of the rights, so that most steps make sense.
// Steps overlap when they run, so some will not, which is wanted too.
type generator struct {
	*rand.Rand
	Size
	faults, changes bool
	removed         []string
	held, lost      []schema.Right
	uploads         []Step
}

// Generate makes the plan of a seed.
func Generate(seed uint64, steps int, size Size, faults bool) (*Plan, error) {
	if steps < 1 || steps > maxSteps {
		return nil, fmt.Errorf("a history has from 1 to %d steps", maxSteps)
	}
	if err := size.check(); err != nil {
		return nil, err
	}
	// Two seeds in seven change no record and no party, so that deployments with open reads are played too.
	g := &generator{Rand: rand.New(rand.NewPCG(seed, 1)), Size: size, faults: faults, changes: seed%7 >= 2}
	p := &Plan{Format: planFormat, Seed: seed, Size: size}
	// The last holder and the last institution join in the thick of things.
	for i := range max(1, size.Holders-1) {
		p.Opening = append(p.Opening, g.upload(holder(i), 1+g.IntN(50)))
	}
	for i := range size.Institutions - 1 {
		p.Opening = append(p.Opening, g.grant(schema.Right{Institution: institution(i), Function: function(i % size.Functions)}))
	}
	overtaken := schema.Right{Institution: institution(1), Function: function(size.Functions - 1)}
	p.Opening = append(p.Opening, g.grant(overtaken), g.take(Step{Do: doOvertake, Rights: []schema.Right{overtaken}}))
	if seed%3 == 2 {
		p.Strict, p.Precision = true, 10+g.Int64N(largest-10)
	}
	for range steps {
		s := g.step()
		// Mostly in bursts, with a lull now and then in which re-encryption can finish.
		s.After = []int{0, 0, 0, g.IntN(10), g.IntN(40), g.IntN(200)}[g.IntN(6)]
		if faults && !s.fault() && s.Do != doRemove && s.Do != doRekey && g.IntN(8) == 0 {
			s.GiveUp = 1 + g.IntN(40)
		}
		p.Steps = append(p.Steps, s)
	}
	if faults {
		p.Ending = g.ending(seed)
		p.Ending.Erase = g.changes && p.Ending.Do != doCrawl && p.Ending.Do != doBurst && p.Ending.Do != doFull
		if slices.Contains(g.removed, p.Ending.Who) {
			p.Ending.Who = holder(0)
		}
		g.addRareFaults(p)
	}
	return p, nil
}

// addRareFaults puts the kinds that a history has at most a few of in the place of some of its faults.
// The two that take seconds go by the seed's remainder, so that any twelve seeds in a row have each.
func (g *generator) addRareFaults(p *Plan) {
	// In any 36 seeds in a row, each slow kind strikes each service.
	service := services[p.Seed/12%3]
	var rare []Step
	switch p.Seed % 12 {
	case 4, 11:
		rare = append(rare, g.secondCopy(doTakeOver, service))
	case 6:
		rare = append(rare, g.secondCopy(doPause, service))
	}
	if g.IntN(2) == 0 {
		rare = append(rare, g.secondCopy(doCopy, pick(g, services)))
	}
	for g.changes && g.IntN(2) == 0 {
		rare = append(rare, Step{Do: pick(g, []string{doRemove, doRekey}), Who: pick(g, spares), For: g.IntN(4)})
	}
	for _, i := range g.Perm(len(p.Steps)) {
		if len(rare) > 0 && p.Steps[i].fault() {
			rare[0].After = p.Steps[i].After
			p.Steps[i] = rare[0]
			rare = rare[1:]
		}
	}
}

func (g *generator) secondCopy(do, service string) Step {
	s := Step{Do: do, Who: service, Old: g.IntN(3) > 0}
	if do != doCopy && g.changes {
		s.Upload = g.upload(holder(0), 0).Upload
	}
	return s
}

// ending goes by the seed's remainder, so that any twenty seeds in a row have every kind.
func (g *generator) ending(seed uint64) *Ending {
	e := &Ending{Do: []string{doFlip, doTruncate, doRestore, doCrawl, doFlip, doTruncate, doBurst, doFlip, doTruncate, doCrawl}[seed%10]}
	switch {
	case seed%20 == 17 || seed%20 == 18:
		e.Do = doFull
		e.Who = pick(g, []string{localnet.Cloud, schema.BrokerName, schema.BrokerName})
		e.Mode = string(pick(g, append([]schema.Edit{"", ""}, uploadModes...)))
		e.Sized = g.IntN(5) == 0
		e.Pick = g.IntN(300)
	case e.Do == doCrawl && seed%10 == 3:
		e.Who, e.Rate = holder(g.IntN(g.Holders)), minRate+g.Int64N(200)
	case e.Do == doCrawl:
		e.Who, e.Rate = localnet.CA, 3000+g.Int64N(3000)
	case e.Do == doRestore:
		e.Records, e.Early = 7*g.IntN(2), g.IntN(3) == 0
	case e.Do != doBurst:
		e.Store = pick(g, append([]string{storeEvents, storeEvents, storeCatalog}, stores...))
		e.Back = pick(g, []int{0, 0, g.IntN(4), g.IntN(16), g.IntN(200)})
		e.Records = 7 * min(1, g.IntN(3))
		e.Pick, e.Early, e.Reboot = g.IntN(60), g.IntN(3) == 0, pick(g, [][]string{nil, {localnet.GM}, services})
	}
	return e
}

func pick[T any](g *generator, from []T) T { return from[g.IntN(len(from))] }

func (g *generator) step() Step {
	if g.faults && g.IntN(4) == 0 {
		return g.fault()
	}
	if g.changes && g.IntN(10) < 3 {
		return g.change()
	}
	switch luck := g.IntN(100); {
	case luck < 3: // more than one batch
		return g.upload(holder(g.IntN(g.Holders)), 8200+g.IntN(1000))
	case luck < 16:
		return g.upload(holder(g.IntN(g.Holders)), 1+g.IntN(200))
	case luck < 22:
		return g.uploads[len(g.uploads)-1-g.IntN(min(2, len(g.uploads)))]
	case luck < 29 && len(g.lost) > 0:
		return g.grant(pick(g, g.lost))
	case luck < 46:
		return g.grant(g.anyRight())
	case luck < 62:
		return g.revoke()
	case luck < 72 && len(g.lost) > 0:
		return Step{Do: doCompute, Rights: []schema.Right{g.lost[len(g.lost)-1]}}
	case luck < 76:
		return Step{Do: doCompute, Rights: []schema.Right{g.anyRight()}}
	}
	return Step{Do: doCompute, Rights: []schema.Right{pick(g, g.held)}}
}

// change alters records, a party or a function.
func (g *generator) change() Step {
	target := pick(g, g.uploads[max(0, len(g.uploads)-6):])
	// The identifiers that it has are those of base, up to count. The first few are erased most, so that changes meet on them.
	base, count := target.Upload, target.Records
	if target.Over != 0 {
		base, count = target.Over, target.Records-target.Fresh
	}
	erase := Step{Do: doErase, Who: target.Who, Operator: g.IntN(3) == 0 || slices.Contains(g.removed, target.Who)}
	parties := slices.Concat(names(g.Holders, holder)[1:], names(g.Institutions, institution)[1:])
	switch who, luck := pick(g, parties), g.IntN(100); {
	case luck < 26:
		erase.Mode, erase.Upload, erase.From = eraseNames, base, g.IntN(min(count, pick(g, []int{5, count})))
		erase.Records = 1 + g.IntN(min(count-erase.From, 20))
	case luck < 33:
		erase.Mode, erase.Upload = eraseUpload, target.Upload
	case luck < 37:
		erase.Mode = eraseAll
	case luck < 75:
		return g.overlay(target.Who, base, count)
	case luck < 84:
		return Step{Do: doRotate}
	case luck < 87 && g.Functions > 1:
		return Step{Do: doRetire, Function: function(1 + g.IntN(g.Functions-1))}
	case luck < 93 && who != spareRight.Institution:
		g.removed = append(g.removed, who)
		return g.take(Step{Do: doRemove, Who: who})
	default:
		return Step{Do: doRekey, Who: who}
	}
	return erase
}

// overlay is an upload with some or all of the identifiers of an earlier one.
func (g *generator) overlay(who string, base, count int) Step {
	s := Step{Do: doUpload, Who: who, Upload: len(g.uploads) + 1, Over: base, Fresh: 1, AllowErased: g.IntN(5) == 0}
	for _, earlier := range g.uploads {
		if earlier.Over == base {
			s.Fresh++
		}
	}
	if s.Fresh > maxFresh {
		return g.upload(who, 1)
	}
	s.Records = s.Fresh + pick(g, []int{count, 1 + g.IntN(count)})
	s.Mode = string(pick(g, []schema.Edit{"", schema.EditReplace, schema.EditUpdate, schema.EditUpdate, schema.EditUpdate}))
	g.uploads = append(g.uploads, s)
	return s
}

func (g *generator) anyRight() schema.Right {
	return schema.Right{Institution: institution(g.IntN(g.Institutions)), Function: function(g.IntN(g.Functions))}
}

func (g *generator) upload(who string, records int) Step {
	s := Step{Do: doUpload, Who: who, Upload: len(g.uploads) + 1, Records: records}
	g.uploads = append(g.uploads, s)
	return s
}

func (g *generator) grant(right schema.Right) Step {
	if !slices.Contains(g.held, right) {
		g.held = append(g.held, right)
	}
	return Step{Do: doGrant, Rights: []schema.Right{right}}
}

func (g *generator) revoke() Step {
	revocable := g.held[1:] // the first is keptRight
	if len(revocable) == 0 {
		return g.grant(g.anyRight())
	}
	s := Step{Do: doRevoke, Rights: []schema.Right{pick(g, revocable)}}
	switch who := s.Rights[0].Institution; g.IntN(6) {
	case 0:
		s.Rights = append(s.Rights, pick(g, revocable))
	case 1:
		if who != keptRight.Institution {
			s.Who, s.Rights = who, nil
		}
	}
	return g.take(s)
}

// take notes the rights that a step revokes.
func (g *generator) take(s Step) Step {
	g.held = slices.DeleteFunc(g.held, func(right schema.Right) bool {
		gone := right.Institution == s.Who || slices.Contains(s.Rights, right)
		if gone {
			g.lost = append(g.lost, right)
		}
		return gone
	})
	return s
}

func (g *generator) fault() Step {
	victims := []string{localnet.GM, localnet.CA, localnet.Cloud, localnet.Cloud, string(schema.RoleWorker), institution(g.IntN(g.Institutions)), holder(g.IntN(g.Holders))}
	switch luck := g.IntN(11); {
	case luck < 4:
		return Step{Do: doRestart, Who: pick(g, victims), For: g.IntN(500), Pick: g.IntN(60)}
	case luck < 5:
		return Step{Do: doRestart, Who: schema.BrokerName, For: g.IntN(800), Pick: g.IntN(60)}
	case luck < 8:
		return Step{Do: doDisconnect, Who: pick(g, append(victims, string(schema.RoleOperator))), Pick: g.IntN(60)}
	case luck < 9:
		return Step{Do: doSlow, Who: pick(g, victims), For: 300 + g.IntN(1700), Pick: g.IntN(60), Rate: minRate << g.IntN(6)}
	}
	return Step{Do: doDisturb, For: 500 + g.IntN(2500)}
}
