package scenario

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"iter"
	"math/big"
	"slices"
	"strconv"

	"github.com/ehrshare/ehrshare/agents/mi"
	"github.com/ehrshare/ehrshare/dataset"
	"github.com/ehrshare/ehrshare/internal/harness/localnet"
	"github.com/ehrshare/ehrshare/internal/harness/metrics"
	"github.com/ehrshare/ehrshare/internal/harness/sim/model"
	"github.com/ehrshare/ehrshare/internal/harness/sim/oracle"
	"github.com/ehrshare/ehrshare/internal/text/words"
	"github.com/ehrshare/ehrshare/schema"
)

// What since takes.
const (
	sinceStart = "0"
	sinceLast  = "last"
)

var labelNames = []string{"holder", "upload", "batch", "slot"}

// reading is what two computations must share for one to go on from the other.
type reading struct {
	right
	holder string
}

type compute struct {
	right
	Out    string   `yaml:"out"`
	Expect string   `yaml:"expect"`
	Decode string   `yaml:"decode"`
	Holder string   `yaml:"holder"`
	Since  string   `yaml:"since"`
	With   []string `yaml:"with"`

	last     *compute // the one that it goes on from
	followed bool     // another goes on from it
	cursor   string
	saw      model.Selection // all that there was
	picked   model.Selection // those that it was to give results for

	sums []*big.Int // its results, if they are to be decoded
	old  *kept      // the key that it lost, if it once held the function
}

func (c *compute) rehearse(r *roster) error {
	right := schema.Right(c.right)
	if err := r.defined(c.Function); err != nil {
		return err
	}
	if err := r.need("this computation", c.Institution, localnet.Cloud); err != nil {
		return err
	}
	if err := c.rehearseNarrowing(r); err != nil {
		return err
	}
	if !r.rights.Holds(right) {
		c.old = r.lost[right]
		if c.old != nil && c.Expect == expectDenied {
			c.old.wanted = true
		}
		return nil
	}
	if r.unfetched[right] {
		return r.need("fetching the key for this computation", localnet.CA, localnet.GM)
	}
	if r.keyOwed && r.oldRecords {
		r.keyOwed = false
		return r.need("re-encrypting the records for this computation", localnet.CA)
	}
	return nil
}

func (c *compute) rehearseNarrowing(r *roster) error {
	if c.Holder != "" {
		if err := r.enrolledHolder(c.Holder); err != nil {
			return err
		}
	}
	of := reading{c.right, c.Holder}
	if c.Since == sinceLast {
		c.last = r.computed[of]
		if c.last == nil {
			return fmt.Errorf("since: last needs an earlier compute with the same institution, function and holder; add one, or write since: %s", sinceStart)
		}
		c.last.followed = true
	}
	if c.Expect != expectDenied {
		r.computed[of] = c
	}
	return nil
}

// query is what the institution asks for. removed are the records that it is to be told have gone.
func (c *compute) query(records *model.Records[*upload]) (q mi.Query, removed []model.Place) {
	q.Holder = c.Holder
	c.saw = records.LeftOf(c.Holder)
	c.picked = c.saw
	if c.Since != "" || c.followed {
		q.Since = sinceStart
	}
	// One that failed has no cursor, and has failed the run.
	if c.last != nil && c.last.cursor != "" {
		q.Since = c.last.cursor
		c.picked = c.saw.Without(c.last.saw)
		removed = records.Places(c.last.saw.Without(c.saw))
	}
	return q, removed
}

func (c *compute) perform(ctx context.Context, p *player, line *entryLine) error {
	line.Party = c.Institution
	line.Text = fmt.Sprintf("%s computes %s", c.Institution, c.Function)
	if c.Holder != "" {
		line.Text += " on the records of " + c.Holder
	}
	if c.last != nil {
		line.Text += " since its last time"
	}
	query, gone := c.query(p.records)
	var removed []model.Place
	f := p.defined[c.Function]
	comparison, err := oracle.NewComparison(f.Function)
	if err != nil {
		return err
	}
	run := func(w io.Writer) error {
		return p.sim.Work(ctx, "the computation", func(ctx context.Context, progress func(done, total int)) (err error) {
			removed, err = c.compare(ctx, p, query, comparison, w, progress)
			return err
		})
	}
	if c.Out == "" || c.Expect == expectDenied {
		err = run(io.Discard)
	} else {
		err = p.sim.Write(c.Out, run)
	}
	denied := errors.Is(err, schema.ErrDenied)
	line.Records = comparison.Records()
	if denied {
		line.Status = metrics.Denied
	}
	_, damaged := errors.AsType[*mi.DamagedBatch](err)
	if err != nil && !denied && !damaged {
		return err
	}

	if c.Expect != expectDenied {
		held, detail := comparison.Verdict(c.picked.Len())
		switch {
		case denied:
			held, detail = false, "denied: "+err.Error()
		case damaged:
			held, detail = false, err.Error()
		case !slices.Equal(removed, gone):
			held, detail = false, fmt.Sprintf("the %s said to be removed are not the %d that were", words.Count(len(removed), "record"), len(gone))
		case c.last != nil:
			detail += fmt.Sprintf(", and %d removed", len(removed))
		}
		p.judge(line, fmt.Sprintf("%s's %s at version %d matches the plaintext", c.Institution, c.Function, p.version), held, detail)
		return nil
	}
	return c.judgeDenial(ctx, p, line, denied)
}

// judgeDenial demands that the cloud denies the right too, and not only the institution itself.
func (c *compute) judgeDenial(ctx context.Context, p *player, line *entryLine, denied bool) error {
	claim := fmt.Sprintf("%s is refused %s at version %d", c.Institution, c.Function, p.version)
	if !denied || line.Records > 0 {
		p.judge(line, claim, false, "it was not denied, and got "+words.Count(line.Records, "result"))
		return nil
	}
	var direct reads
	if err := p.readWithoutRight(ctx, schema.Right(c.right), &direct, p.version); err != nil {
		return err
	}
	switch {
	case !direct.allDenied():
		p.judge(line, claim, false, fmt.Sprint("when asked directly, the cloud ", direct))
	case c.old == nil:
		p.judge(line, claim, true, "denied; it never held the function")
	default:
		p.judge(line, claim, true, "denied")
	}
	if c.old == nil {
		return nil
	}
	if !slices.Contains(p.pending, c.old) {
		p.pending = append(p.pending, c.old)
	}
	return p.refreshCompleted(ctx)
}

// compare streams the results into a file and past the answers. It returns the records that are said to be removed.
func (c *compute) compare(ctx context.Context, p *player, q mi.Query, comparison *oracle.Comparison, w io.Writer, progress func(done, total int)) (removed []model.Place, err error) {
	f := p.defined[c.Function]
	headings := c.headings()
	total := c.picked.Len()
	file, err := dataset.NewLabelledResultWriter(w, f.Function, headings...)
	if err != nil {
		return nil, err
	}
	next, stop := iter.Pull2(p.answers(f, c.picked))
	defer stop()
	keep := p.hoard(schema.Right(c.right))
	added := func(result mi.Result, at model.Place) error {
		want, err, _ := next()
		if want.Place != at {
			want = answer{}
		}
		keep(at, result.Sum)
		if c.Decode != "" {
			c.sums = append(c.sums, result.Sum)
		}
		return cmp.Or(err, p.check(f, comparison, result, want), file.WriteLabelled(result.ID, result.Sum, labels(at, headings, "added")...))
	}
	c.cursor, err = p.sim.Network.ComputeSome(ctx, schema.Right(c.right), q, func(b mi.Batch) (err error) {
		progress(comparison.Records(), total)
		for i := 0; err == nil && i < len(b.Slots); i++ {
			at := model.Place{Holder: b.Holder, Upload: b.Upload, Batch: b.Number, Slot: b.Slots[i]}
			if b.Results != nil {
				err = added(b.Results[i], at)
			} else {
				removed = append(removed, at)
				err = file.WriteLabelled("", nil, labels(at, headings, "removed")...)
			}
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	return removed, file.Flush()
}

// headings are the result file's further columns, as the command has them.
func (c *compute) headings() (headings []string) {
	asked := c.With
	if c.Since != "" {
		asked = slices.Concat(asked, []string{"batch", "slot", "change"})
	}
	for i, name := range asked {
		if slices.Index(asked, name) == i {
			headings = append(headings, name)
		}
	}
	return headings
}

func labels(at model.Place, headings []string, change string) (cells []string) {
	if len(headings) == 0 {
		return nil
	}
	known := map[string]string{"holder": at.Holder, "upload": strconv.Itoa(at.Upload), "batch": strconv.Itoa(at.Batch), "slot": strconv.Itoa(at.Slot + 1), "change": change}
	for _, name := range headings {
		cells = append(cells, known[name])
	}
	return cells
}
