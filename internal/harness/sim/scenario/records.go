package scenario

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/ehrshare/ehrshare/internal/deploy"
	"github.com/ehrshare/ehrshare/internal/harness/localnet"
	"github.com/ehrshare/ehrshare/internal/text/words"
	"github.com/ehrshare/ehrshare/schema"
)

// This file has the steps that erase, list and purge records.

// checkChanges plays the uploads and erasures on paper, now that their tables are known.
func (s *scenario) checkChanges(erases bool) (err error) {
	b := newBook(s.plan)
	for _, step := range s.steps {
		changes := false
		switch a := step.action.(type) {
		case *upload:
			if a.Mode == schema.EditUpdate && a.checked.Summary.Numbered {
				return at(step.line, "an update finds the rows to replace by their identifiers; name that column with id, under data")
			}
			changes = a.Mode != ""
			_, err = b.store(a)
		case *workload:
			if most := s.plan.Scheme.Limits().BatchSize; a.Rows > most {
				return at(step.line, "each upload of a workload is one batch, of at most %d rows; lower rows, and narrow the gap for more", most)
			}
			for _, u := range tables(a) {
				_, failed := b.store(u)
				err = cmp.Or(err, failed)
			}
		case *erase:
			changes = true
			_, err = b.erase(a)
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
	if r.closed {
		return nil
	}
	r.closed, r.upgraded = true, true
	r.newVersion()
	return r.need("the first change to stored records", localnet.GM, localnet.CA, localnet.Cloud)
}

func (r *roster) enrolledHolder(name string) error {
	if r.roles[name] != schema.RoleHolder || !r.enrolled[name] {
		return fmt.Errorf("no holder is named %q at this step; have it upload first", name)
	}
	return nil
}

// tally judges what a step was told by what the book says.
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
	by, what := cmp.Or(e.As, e.Holder), words.Count(len(e.IDs), "identifier")
	if e.All {
		what = "every record"
	} else if e.Upload > 0 {
		what = fmt.Sprint("upload ", e.Upload)
	}
	if line.Text = by + " erases " + what; e.As != "" {
		line.Text += " of " + e.Holder
	}
	got, err := p.sim.Network.Erase(ctx, by, schema.EraseRequest{Holder: e.Holder, IDs: e.IDs, Upload: e.Upload, All: e.All})
	line.Party, line.Records = by, int(got)
	if err == nil {
		err = p.follow(ctx, line)
	}
	if err != nil {
		return err
	}
	want, err := p.book.erase(e)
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
	uploads, err := p.sim.Network.Uploads(ctx, l.holder)
	if err != nil {
		return err
	}
	const format = "upload %d has %d left and %d erased"
	var got, want []string
	for _, u := range uploads {
		got = append(got, fmt.Sprintf(format, u.Upload, u.Records, u.Erased))
	}
	for _, u := range p.book.uploadsOf(l.holder) {
		want = append(want, fmt.Sprintf(format, u.number, u.left.Len(), u.sent.Len()-u.left.Len()))
	}
	tally(p, line, line.Text+" are listed with their counts", cmp.Or(strings.Join(got, "; "), "none"), cmp.Or(strings.Join(want, "; "), "none"))
	return nil
}

type rotate struct {
	Reason string `yaml:"reason"`
}

func (*rotate) parties() []party { return nil }

func (*rotate) rehearse(r *roster) error {
	r.newVersion()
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
	var sent selection
	for _, u := range p.book.uploads[:len(p.book.due)] {
		sent = append(sent, u.sent)
	}
	purged := p.book.places(sent.without(p.book.due))
	if len(purged) == 0 {
		return nil
	}
	storage, err := p.sim.Storage(ctx)
	if err != nil {
		return err
	}
	defer storage.Close()
	found := 0
	for batch, err := range storage.Readable(ctx) {
		if err != nil {
			return err
		}
		i, _ := slices.BinarySearchFunc(purged, batch.Number, func(at place, number int) int { return at.batch - number })
		for ; i < len(purged) && purged[i].batch == batch.Number; i++ {
			if slot := purged[i].slot; slot < len(batch.IDs) && batch.IDs[slot] != "" {
				found++
			}
		}
	}
	p.sim.Verdict("no erased identifier is in storage", found == 0, fmt.Sprintf("%d of %d that were erased before version %d are left", found, len(purged), p.version))
	return nil
}
