package scenario

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/ehrshare/ehrshare/agents/eh"
	"github.com/ehrshare/ehrshare/dataset"
	"github.com/ehrshare/ehrshare/internal/harness/metrics"
	"github.com/ehrshare/ehrshare/internal/harness/sim"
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

func (u *upload) perform(ctx context.Context, p *player, line *entryLine) error {
	summary := u.checked.Summary
	line.Text, line.remarks = fmt.Sprintf("%s encrypts and uploads %s", u.Holder, u.source()), summary.Notes
	line.Party, line.Records = u.Holder, summary.Rows
	if u.Mode != "" {
		line.Text += fmt.Sprintf(" to %s its records", u.Mode)
	}
	var got eh.Outcome
	err := p.sim.Work(ctx, "the upload", func(ctx context.Context, progress func(done, total int)) (err error) {
		// Each step is an upload of its own, also of a file that was uploaded before.
		got, err = p.sim.Network.UploadWith(ctx, u.Holder, fmt.Sprint("upload ", len(p.book.uploads)+1), func(yield func(schema.Record, error) bool) {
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
	want, err := p.book.store(u)
	line.Outcome = fmt.Sprintf("%s in %s", summary, words.Count(got.Batches, "batch"))
	if told := (effect{replaced: int(got.Replaced), withdrawn: int(got.Withdrawn)}); err == nil && (u.Mode != "" || told != effect{} || want != effect{}) {
		stored := line.Outcome
		tally(p, line, fmt.Sprintf("%s's upload of line %d replaces and leaves out what it should", u.Holder, u.line), told, want)
		line.Outcome = stored + "; " + line.Outcome
	}
	return err
}

type grant struct {
	right
	further []string // functions, each of which gets a step of its own
	force   bool
	expect  string

	barred error // why it cannot be granted, whatever the guard finds
}

func (g *grant) perform(ctx context.Context, p *player, line *entryLine) error {
	line.Text = fmt.Sprintf("%s is granted %s", g.Institution, g.Function)
	granted, err := p.sim.Network.Operator.Grant(ctx, schema.Right(g.right), g.force)
	refused := errors.Is(err, schema.ErrDisclosure)
	if refused || sim.Barred(err) {
		line.Status = metrics.Refused
	}
	if g.barred != nil {
		return g.judgeBarred(p, line, err)
	}
	switch claim := fmt.Sprintf("the disclosure guard refuses %s to %s", g.Function, g.Institution); {
	case refused && g.expect == expectRefused:
		p.judge(line, claim, true, err.Error())
		line.Text, line.Outcome = fmt.Sprintf("%s asks for %s", g.Institution, g.Function), "refused by the disclosure guard"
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
	case sim.Barred(err):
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

func (*wait) perform(ctx context.Context, p *player, line *entryLine) error {
	line.Text, line.Outcome = "the cloud re-encrypts", fmt.Sprintf("every record is at version %d", p.version)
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

func (w *power) perform(ctx context.Context, p *player, line *entryLine) error {
	line.Text, line.Party = "offline: "+strings.Join(w.names, ", "), ""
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
