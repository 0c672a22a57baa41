package scenario

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"maps"
	"slices"
	"strings"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/ehrshare/ehrshare/agents/eh"
	"github.com/ehrshare/ehrshare/dataset"
	"github.com/ehrshare/ehrshare/internal/harness/localnet"
	"github.com/ehrshare/ehrshare/internal/harness/metrics"
	"github.com/ehrshare/ehrshare/internal/harness/sim"
	"github.com/ehrshare/ehrshare/internal/harness/sim/model"
	"github.com/ehrshare/ehrshare/internal/text/words"
	"github.com/ehrshare/ehrshare/schema"
)

type upload struct {
	Holder      string      `yaml:"holder"`
	File        string      `yaml:"file"`
	Synthetic   *madeUp     `yaml:"synthetic"`
	Data        *yaml.Node  `yaml:"data"`
	Mode        schema.Edit `yaml:"mode"`
	AllowErased bool        `yaml:"allow-erased"`

	options dataset.Options
	line    int
	table   *dataset.Table
	checked *dataset.Checked
}

// Len and Records make an upload a model.Table.
func (u *upload) Len() int { return u.checked.Summary.Rows }

func (u *upload) Records() iter.Seq2[schema.Record, error] { return u.checked.Records() }

// enter tells the model of the upload.
func (u *upload) enter(records *model.Records[*upload]) (model.Displaced, error) {
	return records.Upload(u.Holder, u, u.Mode, u.AllowErased)
}

func (u *upload) parties() []party { return []party{{u.Holder, schema.RoleHolder}} }

func (u *upload) rehearse(r *roster) error {
	if u.Mode != "" {
		if err := r.closeReads(); err != nil {
			return err
		}
	}
	r.uploaded = true
	return r.need("this upload", u.Holder, localnet.Cloud)
}

func (u *upload) perform(ctx context.Context, p *player, line *entryLine) error {
	summary := u.checked.Summary
	line.Text = fmt.Sprintf("%s encrypts and uploads %s", u.Holder, u.source())
	line.remarks = summary.Notes
	line.Party = u.Holder
	line.Records = summary.Rows
	if u.Mode != "" {
		line.Text += fmt.Sprintf(" to %s its records", u.Mode)
	}
	var got eh.Outcome
	err := p.sim.Work(ctx, "the upload", func(ctx context.Context, progress func(done, total int)) (err error) {
		// Each step is an upload of its own, also of a file that was uploaded before.
		got, err = p.sim.Network.UploadWith(ctx, u.Holder, fmt.Sprint("upload ", len(p.records.Uploads)+1), func(yield func(schema.Record, error) bool) {
			done := 0
			for record, err := range u.checked.Records() {
				done++
				progress(done, summary.Rows)
				if !yield(record, err) {
					return
				}
			}
		}, eh.Options{How: u.Mode, AllowErased: u.AllowErased})
		return err
	})
	if err == nil && u.Mode != "" {
		err = p.follow(ctx, line)
	}
	if err != nil {
		return err
	}
	want, err := u.enter(p.records)
	if err != nil {
		return err
	}
	line.Outcome = fmt.Sprintf("%s in %s", summary, words.Count(got.Batches, "batch"))
	told := model.Displaced{Replaced: int(got.Replaced), Withdrawn: int(got.Withdrawn)}
	if u.Mode != "" || cmp.Or(told, want) != (model.Displaced{}) {
		stored := line.Outcome
		tally(p, line, fmt.Sprintf("%s's upload of line %d replaces and leaves out what it should", u.Holder, u.line), told, want)
		line.Outcome = stored + "; " + line.Outcome
	}
	return nil
}

type grant struct {
	right
	further []string // functions, each of which gets a step of its own
	force   bool
	expect  string

	refusal error // what the GM must answer, whatever the guard finds
}

func (r right) parties() []party { return []party{{r.Institution, schema.RoleInstitution}} }

func (g *grant) rehearse(r *roster) error {
	if err := r.defined(g.Function); err != nil {
		return err
	}
	request := model.Request{Grant: new(schema.Right(g.right))}
	var barred error
	switch refusal := r.rights.Refusal(request); {
	case errors.Is(refusal, model.ErrRemoved):
		barred = r.present(g.Institution)
		g.refusal = schema.ErrNotFound
	case errors.Is(refusal, model.ErrRetired):
		barred = fmt.Errorf("line %d retires %q; grant it before that", r.retiredAt[g.Function], g.Function)
		g.refusal = schema.ErrDenied
	case refusal == nil && g.expect != expectRefused:
		r.apply(request)
	}
	if barred != nil && g.expect != expectRefused {
		return fmt.Errorf("%w, or add expect: refused", barred)
	}
	return r.need("this grant", localnet.GM)
}

func (g *grant) perform(ctx context.Context, p *player, line *entryLine) error {
	line.Text = fmt.Sprintf("%s is granted %s", g.Institution, g.Function)
	granted, err := p.sim.Network.Operator.Grant(ctx, schema.Right(g.right), g.force)
	refused := errors.Is(err, schema.ErrDisclosure)
	if refused || sim.Barred(err) {
		line.Status = metrics.Refused
	}
	if g.refusal != nil {
		return g.judgeBarred(p, line, err)
	}
	switch claim := fmt.Sprintf("the disclosure guard refuses %s to %s", g.Function, g.Institution); {
	case refused && g.expect == expectRefused:
		p.judge(line, claim, true, err.Error())
		line.Text = fmt.Sprintf("%s asks for %s", g.Institution, g.Function)
		line.Outcome = "refused by the disclosure guard"
	case refused:
		p.judge(line, line.Text, false, fmt.Sprintf("%v (add force: true to the step, or expect: refused)", err))
		return errAstray
	case err != nil:
		return err
	case g.expect == expectRefused:
		p.judge(line, claim, false, "the grant went through")
		return errAstray
	case granted == nil:
		line.Outcome = "it held that already"
	default:
		line.remarks = sim.Warnings(*granted)
	}
	return nil
}

func (g *grant) judgeBarred(p *player, line *entryLine, err error) error {
	line.Text = fmt.Sprintf("%s asks for %s", g.Institution, g.Function)
	claim := fmt.Sprintf("the gm refuses %s to %s", g.Function, g.Institution)
	switch {
	case err == nil:
		p.judge(line, claim, false, "the grant went through")
		return errAstray
	case errors.Is(err, g.refusal):
		p.judge(line, claim, true, err.Error())
		return nil
	}
	return err
}

type revoke struct {
	request schema.RevokeRequest
	refused bool
	keys    []*kept
}

func (v *revoke) parties() (parties []party) {
	for _, right := range v.request.Rights {
		parties = append(parties, party{right.Institution, schema.RoleInstitution})
	}
	for _, name := range v.request.Institutions {
		parties = append(parties, party{name, schema.RoleInstitution})
	}
	return parties
}

func (v *revoke) rehearse(r *roster) error {
	request := model.Request{Revoke: v.request}
	if missing, ok := errors.AsType[model.NotHeld](r.rights.Refusal(request)); ok && !v.refused {
		if missing.Function == "" {
			return fmt.Errorf("%q holds no function at this step; grant it one first, or add expect: refused", missing.Institution)
		}
		return cmp.Or(r.defined(missing.Function),
			fmt.Errorf("%q does not hold %q at this step; grant it first, or add expect: refused", missing.Institution, missing.Function))
	}
	for _, right := range v.request.Rights {
		if err := r.defined(right.Function); err != nil {
			return err
		}
	}
	for _, p := range v.parties() {
		if err := r.present(p.name); err != nil {
			return err
		}
	}
	if err := r.need("this revocation", localnet.GM); err != nil || v.refused {
		return err
	}
	v.keys = r.apply(request)
	return nil
}

func (v *revoke) perform(ctx context.Context, p *player, line *entryLine) error {
	line.Text = sim.Losses(v.request)
	if err := p.keepKeys(ctx, v.keys); err != nil {
		return err
	}
	bumped, err := v.send(ctx, p, 0)
	claim := "a revocation of what is not held is refused (" + line.Text + ")"
	if v.refused && errors.Is(err, schema.ErrNotHeld) {
		line.Status = metrics.Refused
		p.judge(line, claim, true, "refused, as it is not held")
		return nil
	}
	if err != nil {
		return err
	}
	p.begin(bumped.Version)
	line.Outcome = fmt.Sprintf("version %d begins", bumped.Version)
	for _, i := range bumped.Ineffective {
		line.remarks = append(line.remarks, fmt.Sprintf("Warning: this has no effect yet, as %s can rebuild %s from %s; revoke those too",
			i.Institution, i.Function, strings.Join(i.Through, " and ")))
	}
	if v.refused {
		p.judge(line, claim, false, "the revocation went through")
		return errAstray
	}
	return p.misuse(ctx, v.keys)
}

// send makes the request, and notes it for the metrics.
func (v *revoke) send(ctx context.Context, p *player, waited time.Duration) (schema.VersionBumped, error) {
	start := time.Now()
	bumped, err := p.sim.Network.Operator.Revoke(ctx, v.request)
	if err != nil {
		return bumped, err
	}
	p.sim.Requested(bumped.Operation, sim.Request{Start: start, Returned: time.Now(), Waited: waited})
	for _, k := range v.keys {
		k.revoked = bumped.Version
	}
	return bumped, nil
}

type wait struct{}

func (*wait) parties() []party { return nil }

func (*wait) rehearse(r *roster) error {
	var needed []string
	if r.behind {
		needed = append(needed, localnet.Cloud)
	}
	if r.keyOwed {
		needed = append(needed, localnet.CA)
	}
	workers := r.workers()
	if r.behind && r.oldRecords && !slices.ContainsFunc(workers, func(name string) bool { return r.stoppedAt[name] == 0 }) {
		needed = append(needed, workers...)
	}
	r.behind, r.keyOwed = false, false
	return r.need("waiting for re-encryption", needed...)
}

func (*wait) perform(ctx context.Context, p *player, line *entryLine) error {
	line.Text = "the cloud re-encrypts"
	line.Outcome = fmt.Sprintf("every record is at version %d", p.version)
	if err := p.sim.Reencrypted(ctx, p.version); err != nil {
		return err
	}
	p.completed = p.version
	return nil
}

// power stops or starts agents.
type power struct {
	on       bool
	names    []string
	members  []string // the names, with each broker of a cluster for "broker"
	awaitKey bool     // the CA hands over its update key before it stops
}

func (*power) parties() []party { return nil }

func (w *power) rehearse(r *roster) error {
	for _, name := range w.names {
		if err := cmp.Or(r.present(name), r.own(name)); err != nil {
			return err
		}
		switch role, isParty := r.roles[name]; {
		case name == schema.BrokerName:
			w.members = append(w.members, r.topology.BrokerNames()...)
			continue
		case isParty:
			if err := r.join(party{name, role}); err != nil {
				return err
			}
		case !slices.Contains(r.services(), name):
			names := append(r.services(), slices.Sorted(maps.Keys(r.roles))...)
			return fmt.Errorf("no agent is named %q; this run has %s (--cluster adds broker-N, and --workers with --processes adds worker-N)", name, strings.Join(names, ", "))
		}
		w.members = append(w.members, name)
	}
	if !w.on {
		w.awaitKey = r.keyOwed && slices.Contains(w.members, localnet.CA) && r.up(localnet.CA, localnet.Cloud)
		if w.awaitKey {
			r.keyOwed = false
		}
		for _, name := range w.members {
			r.stoppedAt[name] = r.step.line
		}
		return nil
	}
	for _, name := range w.members {
		delete(r.stoppedAt, name)
	}
	for _, name := range w.members {
		if !slices.Contains(r.topology.BrokerNames(), name) {
			return r.need("starting " + name)
		}
	}
	return nil
}

func (w *power) perform(ctx context.Context, p *player, line *entryLine) error {
	line.Party = ""
	line.Text = "offline: " + strings.Join(w.names, ", ")
	if w.on {
		line.Text = "back online: " + strings.Join(w.names, ", ")
		return p.sim.Network.Start(ctx, w.members...)
	}
	if w.awaitKey {
		if err := p.sim.Work(ctx, "the update key", p.awaitUpdateKey); err != nil {
			return err
		}
	}
	p.sim.Network.Stop(w.members...)
	return nil
}

func (p *player) awaitUpdateKey(ctx context.Context, _ func(done, total int)) error {
	subscription, err := p.sim.Subscribe(ctx, schema.KindUpdateKeyIssued)
	if err != nil {
		return err
	}
	defer subscription.Close()
	for event, err := range subscription.All(ctx) {
		if issued, _ := event.Payload.(schema.UpdateKeyIssued); err != nil || issued.Version >= p.version {
			return err
		}
	}
	return ctx.Err()
}
