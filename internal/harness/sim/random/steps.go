package random

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/big"
	"strings"
	"time"

	"github.com/ehrshare/ehrshare/agents/eh"
	"github.com/ehrshare/ehrshare/agents/mi"
	"github.com/ehrshare/ehrshare/internal/deploy"
	"github.com/ehrshare/ehrshare/internal/harness/faultproxy"
	"github.com/ehrshare/ehrshare/internal/harness/localnet"
	"github.com/ehrshare/ehrshare/internal/harness/metrics"
	"github.com/ehrshare/ehrshare/internal/harness/report"
	"github.com/ehrshare/ehrshare/internal/harness/sim"
	"github.com/ehrshare/ehrshare/internal/harness/sim/model"
	"github.com/ehrshare/ehrshare/internal/text/words"
	"github.com/ehrshare/ehrshare/internal/transport/flow"
	"github.com/ehrshare/ehrshare/internal/transport/rpc"
	"github.com/ehrshare/ehrshare/schema"
)

// storm holds some messages back for longer than a request waits before it is sent again.
var storm = faultproxy.Weather{Twice: 0.2, Late: 0.04, Delay: 2 * time.Second}

// planned reports whether an error is one that the plan itself brought about.
func planned(err error) bool {
	return errors.Is(err, errGaveUp) || errors.Is(err, localnet.ErrInterrupted)
}

// victim is the member that a fault strikes in this topology.
func (p *player) victim(s Step) string {
	among := []string{s.Who}
	switch workers := p.sim.Options.WorkerNames(); {
	case s.Who == schema.BrokerName:
		among = p.sim.Options.BrokerNames()
	case s.Who == string(schema.RoleWorker) && len(workers) > 0:
		among = workers
	case s.Who == string(schema.RoleWorker):
		among = []string{localnet.Cloud}
	}
	return among[s.Pick%len(among)]
}

func (p *player) describe(s Step) string {
	switch s.Do {
	case doUpload:
		return s.describeUpload()
	case doErase:
		return s.describeErasure()
	case doRotate:
		return "all keys change"
	case doRemove:
		return s.Who + " is removed"
	case doRekey:
		return s.Who + " gets new keys"
	case doRetire:
		return s.Function + " is retired"
	case doGrant:
		return s.Rights[0].Institution + " is granted " + s.Rights[0].Function
	case doCompute:
		return s.Rights[0].Institution + " computes " + s.Rights[0].Function
	case doRevoke:
		return sim.Losses(s.revocation())
	case doOvertake:
		return sim.Losses(s.revocation()) + " while " + keptRight.Institution + " reads"
	case doRestart:
		how := "stopped"
		if p.sim.Options.Processes {
			how = "killed"
		}
		return fmt.Sprintf("%s is %s, and comes back after %d ms", p.victim(s), how, s.For)
	case doCopy, doTakeOver, doPause:
		return s.describeCopy()
	case doDisconnect:
		return p.victim(s) + " loses its connection"
	case doSlow:
		return fmt.Sprintf("%s has a link of %d kbit/s for %d ms", p.victim(s), s.Rate, s.For)
	}
	return fmt.Sprintf("messages come twice or late for %d ms", s.For)
}

func (s Step) describeUpload() string {
	text := fmt.Sprintf("%s sends upload %d", s.Who, s.Upload)
	if s.Mode != "" {
		text += " to " + s.Mode
	}
	if s.Over != 0 {
		text += fmt.Sprint(", with identifiers of upload ", s.Over)
	}
	if s.AllowErased {
		text += ", erased ones too"
	}
	return text
}

func (s Step) describeErasure() string {
	what := "every record"
	switch s.Mode {
	case eraseUpload:
		what = fmt.Sprint("upload ", s.Upload)
	case eraseNames:
		what = fmt.Sprintf("%s from %s on", words.Count(s.Records, "identifier"), identifier(model.Name{Upload: s.Upload, Record: s.From}))
	}
	if s.Operator {
		return fmt.Sprintf("the operator erases %s for %s", what, s.Who)
	}
	return s.Who + " erases " + what
}

func (s Step) revocation() schema.RevokeRequest {
	request := schema.RevokeRequest{Rights: s.Rights}
	if s.Who != "" {
		request.Institutions = []string{s.Who}
	}
	return request
}

// doer is the party whose operation a step is, or whom a fault strikes.
func (p *player) doer(s Step) string {
	switch {
	case s.fault():
		return p.victim(s)
	case s.Do == doCompute:
		return s.Rights[0].Institution
	case s.Do == doUpload, s.Do == doErase && !s.Operator:
		return s.Who
	}
	return deploy.Operator
}

func (p *player) do(ctx context.Context, name string, s Step, line *report.Step) (outcome string, err error) {
	err = p.join(ctx, s.Who)
	for _, right := range s.Rights {
		err = cmp.Or(err, p.join(ctx, right.Institution))
	}
	if err != nil {
		return "", err
	}
	defer p.occupy(s)()
	if who := s.actor(); p.seat(who).removed {
		line.Party = ""
		return "left out, as " + who + " has been removed", nil
	}
	switch s.Do {
	case doUpload:
		line.Records = s.Records
		return p.upload(ctx, name, s)
	case doErase:
		return p.erase(ctx, name, s)
	case doRemove, doRekey:
		return "", p.shutOut(ctx, name, s)
	case doGrant, doRevoke, doRotate, doRetire:
		return p.change(ctx, name, s, line)
	case doOvertake:
		return p.overtake(ctx, name, s)
	case doCompute:
		return p.compute(ctx, name, s, line)
	case doRestart:
		return "", p.restart(ctx, s)
	case doCopy, doTakeOver, doPause:
		return p.playCopy(ctx, name, s)
	case doDisconnect:
		p.sim.Network.Proxy.Cut(schema.Token(p.victim(s)))
	case doSlow:
		defer p.sim.Network.Proxy.Slow(schema.Token(p.victim(s)), slowLink(s.Rate))()
		flow.Sleep(ctx, millis(s.For))
	default:
		defer p.sim.Network.Proxy.Disturb(storm)()
		flow.Sleep(ctx, millis(s.For))
	}
	return "", nil
}

func (p *player) restart(ctx context.Context, s Step) error {
	victim := p.victim(s)
	seat := p.seat(victim)
	if strings.HasPrefix(victim, schema.BrokerName) {
		seat = p.seat(schema.BrokerName)
	}
	seat.restarting.Lock()
	defer seat.restarting.Unlock()
	p.sim.Network.Kill(victim)
	p.restarts.Add(1)
	flow.Sleep(ctx, millis(s.For))
	return p.sim.Network.Start(ctx, victim)
}

// timed runs an operation once its agent is up, and says when it ran.
func (p *player) timed(ctx context.Context, name, agent string, giveUp int, operation func(context.Context) error) (model.Span, error) {
	seat := p.seat(agent)
	seat.restarting.RLock()
	span := model.Span{Step: name, Start: p.clock.Add(1)}
	seat.restarting.RUnlock()
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	if giveUp > 0 {
		defer time.AfterFunc(millis(giveUp), func() { cancel(errGaveUp) }).Stop()
	}
	err := operation(ctx)
	span.End = p.clock.Add(1)
	if err != nil && errors.Is(context.Cause(ctx), errGaveUp) {
		err = errGaveUp
	}
	return span, err
}

func note[T any](p *player, list *[]T, items ...T) {
	p.mu.Lock()
	defer p.mu.Unlock()
	*list = append(*list, items...)
}

func (p *player) upload(ctx context.Context, name string, s Step) (outcome string, err error) {
	if !p.sameKeys(s) {
		return "left out, as a holder with new keys would store it again", nil
	}
	if s.Mode != "" {
		p.revising.Store(true)
	}
	span, err := p.timed(ctx, name, s.Who, s.GiveUp, func(ctx context.Context) error {
		got, err := p.sim.Network.UploadWith(ctx, s.Who, fmt.Sprint(s.Upload), p.world.records(s), eh.Options{How: schema.Edit(s.Mode), AllowErased: s.AllowErased})
		outcome = words.Count(got.Records, "record")
		if got.Repeated > 0 {
			outcome += fmt.Sprintf(", %d of them there already", got.Repeated)
		}
		if got.Replaced+got.Withdrawn > 0 {
			outcome += fmt.Sprintf("; %d replaced, %d left out as withdrawn", got.Replaced, got.Withdrawn)
		}
		p.mu.Lock()
		defer p.mu.Unlock()
		p.numbers[s.Upload] = max(p.numbers[s.Upload], got.Upload)
		return err
	})
	if err != nil {
		span.End = model.Never
	}
	note(p, &p.history.Uploads, model.Upload{Span: span, Number: s.Upload, Records: s.Records})
	switch {
	case errors.Is(err, schema.ErrConflict) && p.revising.Load():
		return "another change took it away while it was under way", nil
	case err == nil && s.Mode != "":
		err = p.tryErased(ctx, name, s.Who)
	}
	return outcome, err
}

// sameKeys is false of a repeat whose holder has been rekeyed since the first attempt.
func (p *player) sameKeys(s Step) bool {
	rekeys := p.seat(s.Who).rekeys
	p.mu.Lock()
	defer p.mu.Unlock()
	if _, again := p.sentUnder[s.Upload]; !again {
		p.sentUnder[s.Upload] = rekeys
	}
	return p.sentUnder[s.Upload] == rekeys
}

func (p *player) change(ctx context.Context, name string, s Step, line *report.Step) (outcome string, err error) {
	entry, outcome, err := p.send(ctx, name, s)
	if entry == 0 {
		line.Status = metrics.Refused
	}
	if entry != 0 && s.Do == doRevoke {
		return p.tryAfterRevocation(ctx, name, entry)
	}
	return outcome, err
}

// send names its own operation, by which the ledger later shows what became of one that got no answer.
func (p *player) send(ctx context.Context, name string, s Step) (entry uint64, outcome string, err error) {
	c := model.Change{Operation: name}
	switch s.Do {
	case doGrant:
		c.Grant = &s.Rights[0]
	case doRetire:
		c.Retire = s.Function
	case doRevoke, doOvertake:
		c.Revoke = s.revocation()
		c.Revoke.Operation = name
		if err := p.keepKeys(s); err != nil {
			return 0, "", err
		}
	}
	var reply schema.ChangeReply
	c.Span, err = p.timed(ctx, name, "", s.GiveUp, func(ctx context.Context) (err error) {
		operator := p.sim.Network.Operator.Node.RPC
		change := schema.Change{Operation: name}
		switch s.Do {
		case doGrant:
			// Four functions on four columns disclose everything, and the guard is not on trial here.
			reply, err = rpc.Call(ctx, operator, schema.OpGrant, schema.GrantRequest{Change: change, Right: *c.Grant, Force: true})
		case doRotate:
			reply, err = rpc.Call(ctx, operator, schema.OpRotate, schema.RotateRequest{Change: change})
		case doRetire:
			reply, err = rpc.Call(ctx, operator, schema.OpRetire, schema.NameRequest{Change: change, Name: s.Function})
		default:
			request := sim.Request{Start: time.Now()}
			if reply, err = rpc.Call(ctx, operator, schema.OpRevoke, c.Revoke); err == nil {
				request.Returned = time.Now()
			}
			p.sim.Requested(name, request)
		}
		return err
	})
	switch {
	case errors.Is(err, schema.ErrNotHeld):
		c.Outcome = model.Refused
		outcome = "not held"
		err = nil
	case sim.Barred(err):
		c.Outcome = model.Refused
		outcome = "refused, after a removal or a retirement"
		err = nil
	case err != nil:
		c.End = model.Never
	case reply.Entry == 0:
		c.Outcome = model.Refused
		outcome = "it was so already"
	default:
		c.Outcome = model.Done
		entry = reply.Entry
	}
	note(p, &p.history.Changes, c)
	return entry, outcome, err
}

func (p *player) compute(ctx context.Context, name string, s Step, line *report.Step) (outcome string, err error) {
	c, outcome, err := p.results(ctx, name, s.Rights[0], s.GiveUp)
	for errors.Is(err, schema.ErrStale) && p.revising.Load() {
		note(p, &p.history.Computes, c)
		c, outcome, err = p.results(ctx, name, s.Rights[0], s.GiveUp)
	}
	switch damaged, _ := errors.AsType[*mi.DamagedBatch](err); {
	case damaged != nil:
		c.Wrong += damaged.Records
		outcome = err.Error()
		err = nil
	case errors.Is(err, schema.ErrDenied):
		line.Status = metrics.Denied
		c.Outcome = model.Refused
		outcome = "denied"
		err = p.tryWithoutRight(ctx, name, c.Right)
	case err == nil:
		c.Outcome = model.Done
	}
	line.Records = c.Records.Len()
	note(p, &p.history.Computes, c)
	return outcome, err
}

// results sets a computation against the plaintext, as far as it gets.
func (p *player) results(ctx context.Context, name string, right schema.Right, giveUp int) (c model.Compute, outcome string, err error) {
	c.Right = right
	results := 0
	weights := p.world.weights(right.Function)
	precision := big.NewInt(p.plan.precision(right.Function))
	noise := p.noises[right.Function]
	c.Span, err = p.timed(ctx, name, right.Institution, giveUp, func(ctx context.Context) error {
		_, err := p.sim.Network.ComputeSome(ctx, right, mi.Query{}, func(b mi.Batch) error {
			for i, r := range b.Results {
				upload, row := p.locate(r.ID, b.Slots[i])
				truth := big.NewInt(p.world.truth(weights, upload, row))
				if noise != nil {
					p.mu.Lock()
					noise.Add(b.Number*p.batchSize+b.Slots[i], r.Sum, truth)
					p.mu.Unlock()
				}
				results++
				c.Records.Add(upload, row)
				if new(big.Int).Sub(r.Sum, truth).CmpAbs(precision) > 0 {
					c.Wrong++
				}
			}
			return nil
		})
		return err
	})
	if precision.Sign() > 0 {
		return c, fmt.Sprintf("%d of %d within ±%s", results-c.Wrong, results, precision), err
	}
	return c, fmt.Sprintf("%d of %d exact", results-c.Wrong, results), err
}
