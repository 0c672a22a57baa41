package scenario

import (
	"cmp"
	"context"
	"fmt"
	"math/big"
	"slices"
	"strings"

	"github.com/ehrshare/ehrshare/internal/deploy"
	"github.com/ehrshare/ehrshare/internal/encoding/bitset"
	"github.com/ehrshare/ehrshare/internal/harness/keptkey"
	"github.com/ehrshare/ehrshare/internal/harness/localnet"
	"github.com/ehrshare/ehrshare/internal/harness/sim"
	"github.com/ehrshare/ehrshare/internal/harness/sim/checks"
	"github.com/ehrshare/ehrshare/internal/harness/sim/model"
	"github.com/ehrshare/ehrshare/internal/harness/sim/oracle"
	"github.com/ehrshare/ehrshare/internal/ledger"
	"github.com/ehrshare/ehrshare/internal/text/words"
	"github.com/ehrshare/ehrshare/schema"
)

// This file has the steps that erase, list and purge records.

// checkChanges rehearses the uploads and erasures on the model, now that their tables are known.
func (s *scenario) checkChanges(erases bool) (err error) {
	records := model.NewRecords[*upload](s.batchSize)
	for _, step := range s.steps {
		changes := false
		switch a := step.action.(type) {
		case *upload:
			if a.Mode == schema.EditUpdate && a.checked.Summary.Numbered {
				return at(step.line, "an update finds the rows to replace by their identifiers; name that column with id, under data")
			}
			changes = a.Mode != ""
			_, err = a.enter(records)
		case *workload:
			if a.Rows > s.batchSize {
				return at(step.line, "each upload of a workload is one batch, of at most %d rows; lower rows, and narrow the gap for more", s.batchSize)
			}
			for _, u := range tables(a) {
				_, failed := u.enter(records)
				err = cmp.Or(err, failed)
			}
		case *erase:
			changes = true
			_, err = records.Erase(a.request())
		}
		if changes && !erases {
			return at(step.line, "the suite %s cannot erase, update or replace records; use the suite ring", s.plan.Scheme.Name())
		}
		if err != nil {
			return &lineError{step.line, err}
		}
	}
	return nil
}

// closeReads rehearses what the first change to stored records brings with it.
func (r *roster) closeReads() error {
	effect := r.rights.CloseReads()
	if !effect.NewVersion {
		return nil
	}
	r.upgraded = true
	r.follow(effect)
	return r.need("the first change to stored records", localnet.GM, localnet.CA, localnet.Cloud)
}

func (r *roster) enrolledHolder(name string) error {
	if r.roles[name] != schema.RoleHolder || !r.enrolled[name] {
		return fmt.Errorf("no holder is named %q at this step; have it upload first", name)
	}
	return nil
}

// tally judges what a step was told by what the model says.
func tally[T comparable](p *player, line *entryLine, claim string, got, want T) {
	detail := fmt.Sprint(got)
	if got != want {
		detail += fmt.Sprint(", where the plaintext has ", want)
	}
	p.judge(line, claim, got == want, detail)
}

type erase struct {
	Holder string   `yaml:"holder"`
	IDs    []string `yaml:"ids"`
	Upload int      `yaml:"upload"`
	All    bool     `yaml:"all"`
	As     string   `yaml:"as"`
}

func (e *erase) request() schema.EraseRequest {
	return schema.EraseRequest{Holder: e.Holder, IDs: e.IDs, Upload: e.Upload, All: e.All}
}

func (*erase) parties() []party { return nil }

func (e *erase) rehearse(r *roster) error {
	if err := r.enrolledHolder(e.Holder); err != nil {
		return err
	}
	if err := r.present(e.Holder); err != nil && e.As == "" {
		return fmt.Errorf("%q has been removed, and can erase nothing; add as: %s", e.Holder, deploy.Operator)
	}
	return cmp.Or(r.need("this erasure", cmp.Or(e.As, e.Holder), localnet.Cloud), r.closeReads())
}

func (e *erase) perform(ctx context.Context, p *player, line *entryLine) error {
	by := cmp.Or(e.As, e.Holder)
	what := words.Count(len(e.IDs), "identifier")
	if e.All {
		what = "every record"
	} else if e.Upload > 0 {
		what = fmt.Sprint("upload ", e.Upload)
	}
	line.Text = by + " erases " + what
	if e.As != "" {
		line.Text += " of " + e.Holder
	}
	got, err := p.sim.Network.Erase(ctx, by, e.request())
	line.Party = by
	line.Records = int(got)
	if err == nil {
		err = p.follow(ctx, line)
	}
	if err != nil {
		return err
	}
	want, err := p.records.Erase(e.request())
	tally(p, line, line.Text+", and no more", words.Count(got, "record"), words.Count(want, "record"))
	return err
}

// listing is the step uploads.
type listing struct{ holder string }

func (*listing) parties() []party { return nil }

func (l *listing) rehearse(r *roster) error {
	return cmp.Or(r.enrolledHolder(l.holder), r.need("listing the uploads", localnet.Cloud))
}

func (l *listing) perform(ctx context.Context, p *player, line *entryLine) error {
	line.Text = "the uploads of " + l.holder
	uploads, err := p.sim.Network.Operator.Uploads(ctx, l.holder)
	if err != nil {
		return err
	}
	const format = "upload %d has %d left and %d erased"
	var got, want []string
	for _, u := range uploads {
		got = append(got, fmt.Sprintf(format, u.Upload, u.Records, u.Erased))
	}
	for _, u := range p.records.UploadsOf(l.holder) {
		want = append(want, fmt.Sprintf(format, u.Number, u.Left.Len(), u.Sent.Len()-u.Left.Len()))
	}
	tally(p, line, line.Text+" are listed with their counts", cmp.Or(strings.Join(got, "; "), "none"), cmp.Or(strings.Join(want, "; "), "none"))
	return nil
}

type rotate struct {
	Reason string `yaml:"reason"`
}

func (*rotate) parties() []party { return nil }

func (*rotate) rehearse(r *roster) error {
	r.apply(model.Request{})
	return r.need("this rotation", localnet.GM)
}

func (o *rotate) perform(ctx context.Context, p *player, line *entryLine) error {
	line.Text = "all keys change, and no right is lost"
	bumped, err := p.sim.Network.Operator.Rotate(ctx, o.Reason)
	p.begin(bumped.Version)
	line.Outcome = fmt.Sprintf("version %d begins", bumped.Version)
	return err
}

// checkPurged looks in storage for the records that were erased before the last version, whose re-encryption is complete.
func (p *player) checkPurged(ctx context.Context) error {
	if p.purged.Len() == 0 {
		return nil
	}
	key, f, err := p.validKey(ctx)
	if err != nil {
		return err
	}
	slots := map[int]bitset.Set{} // by batch
	sums := map[[2]int]*big.Int{} // by batch and slot
	for i, rows := range p.purged {
		u := p.records.Uploads[i]
		if err := u.Each(rows, func(row int, record schema.Record) {
			at := u.Place(row)
			erased := slots[at.Batch]
			erased.Add(at.Slot)
			slots[at.Batch] = erased
			if key != nil {
				sums[[2]int{at.Batch, at.Slot}] = f.rounded.Sum(record.Values)
			}
		}); err != nil {
			return err
		}
	}
	storage, err := p.sim.Storage(ctx)
	if err != nil {
		return err
	}
	defer storage.Close()
	search := checks.Search{Key: key, Lucky: func(hits, tries int) bool { return oracle.Lucky(hits, tries, p.plan.Scheme.Limits()) }}
	found, err := search.Storage(ctx, storage, func(batch keptkey.Stored) (bitset.Set, checks.Truth) {
		return slots[batch.Number], func(slot int) *big.Int { return sums[[2]int{batch.Number, slot}] }
	})
	if err != nil {
		return err
	}
	left := 0
	for _, batch := range found {
		left += batch.Left
	}
	p.sim.Verdict("no erased identifier is in storage", left == 0, fmt.Sprintf("%d of %d that were erased before version %d are left", left, p.purged.Len(), p.version))
	return nil
}

// validKey copies a current key of one of the simulator's institutions. It is nil if they hold no right.
func (p *player) validKey(ctx context.Context) (*keptkey.Key, function, error) {
	view, err := p.sim.Network.Operator.Node.Sync(ctx)
	if err != nil {
		return nil, function{}, err
	}
	for _, tenure := range ledger.Held(view.Tenures()) {
		if slices.ContainsFunc(p.outside, func(a sim.Outside) bool { return a.Name == tenure.Institution }) {
			continue
		}
		if err := p.sim.FetchKeys(ctx, tenure.Institution); err != nil {
			return nil, function{}, err
		}
		key, err := checks.CopyKey(p.sim.Network, tenure.Right)
		return key, p.defined[tenure.Function], err
	}
	return nil, function{}, nil
}
