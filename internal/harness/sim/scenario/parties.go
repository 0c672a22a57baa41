package scenario

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/ehrshare/ehrshare/internal/harness/localnet"
	"github.com/ehrshare/ehrshare/internal/harness/sim/checks"
	"github.com/ehrshare/ehrshare/internal/harness/sim/model"
	"github.com/ehrshare/ehrshare/schema"
)

// This file has the steps that end a party's keys, or a function's grants.

// upgrade rehearses a request to the GM that release 1 does not know.
func (r *roster) upgrade(what string) error {
	if r.upgraded {
		return r.need(what, localnet.GM)
	}
	r.upgraded = true
	return r.need("the first removal, rekey or retirement", localnet.GM, localnet.CA, localnet.Cloud)
}

// shutOut is a removal or a rekey.
type shutOut struct {
	name  string
	rekey bool
	keys  []*kept // an institution's
}

func (*shutOut) parties() []party { return nil }

func (o *shutOut) rehearse(r *roster) error {
	worker := slices.Contains(r.topology.WorkerNames(), o.name)
	switch {
	case !worker && !r.enrolled[o.name]:
		return fmt.Errorf("no holder, institution or worker is named %q at this step; name one that an earlier step has enrolled", o.name)
	case !o.rekey && slices.Equal(r.workers(), []string{o.name}):
		return fmt.Errorf("%q is the last worker, and nothing would be re-encrypted without it; raise --workers", o.name)
	}
	if err := cmp.Or(r.present(o.name), r.own(o.name), r.upgrade("ending the keys of "+o.name)); err != nil {
		return err
	}
	role := r.everyone()[o.name]
	if o.rekey {
		o.keys = r.apply(model.Request{Rekey: o.name, Role: role})
	} else {
		o.keys = r.apply(model.Request{Remove: o.name, Role: role})
		r.removedAt[o.name] = r.step.line
	}
	for _, k := range o.keys {
		k.wanted = true
	}
	if o.rekey && role == schema.RoleInstitution {
		r.rekeyed++
	}
	return nil
}

func (o *shutOut) perform(ctx context.Context, p *player, line *entryLine) error {
	line.Text = o.name + " is removed"
	if o.rekey {
		line.Text = o.name + " gets new keys"
	}
	if err := p.keepKeys(ctx, o.keys); err != nil {
		return err
	}
	old, err := checks.KeepFolder(ctx, p.sim.Network, o.name)
	if err != nil {
		return err
	}
	defer old.Close()
	if o.rekey {
		_, err = p.sim.Network.Rekey(ctx, o.name)
	} else {
		err = p.sim.Network.Remove(ctx, o.name)
	}
	if err == nil {
		err = p.follow(ctx, line)
	}
	if err != nil {
		return err
	}
	for _, k := range o.keys {
		k.revoked = p.version
		p.pending = append(p.pending, k)
	}
	claim := fmt.Sprintf("the old folder of %s can do nothing", o.name)
	err = p.sim.Work(ctx, "trying the old folder", func(ctx context.Context, _ func(done, total int)) error {
		return cmp.Or(old.Ask(ctx), old.Dial(ctx))
	})
	switch {
	case errors.Is(err, checks.ErrAdmitted):
		p.judge(line, claim, false, err.Error())
	case err != nil:
		return err
	default:
		p.judge(line, claim, true, "its old keys are refused, on an open connection and on a new one")
	}
	return nil
}

type retire struct{ function string }

func (*retire) parties() []party { return nil }

func (t *retire) rehearse(r *roster) error {
	r.apply(model.Request{Retire: t.function})
	r.retiredAt[t.function] = cmp.Or(r.retiredAt[t.function], r.step.line)
	return cmp.Or(r.defined(t.function), r.upgrade("this retirement"))
}

func (t *retire) perform(ctx context.Context, p *player, line *entryLine) error {
	line.Text = t.function + " is retired"
	changed, err := p.sim.Network.Operator.Retire(ctx, t.function)
	if !changed {
		line.Outcome = "it was already"
	}
	return err
}
