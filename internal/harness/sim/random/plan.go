package random

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/ehrshare/ehrshare/internal/harness/localnet"
	"github.com/ehrshare/ehrshare/internal/harness/sim/model"
	"github.com/ehrshare/ehrshare/schema"
)

const planFormat = 1

// Size is how many parties and functions a history has.
type Size struct {
	Institutions int `json:"institutions"`
	Functions    int `json:"functions"`
	Holders      int `json:"holders"`
}

// Plan is all that a seed fixes: who does what and when, the records and the
// weights. Keys, and the way in which steps interleave, differ on every run.
type Plan struct {
	Format int    `json:"format"`
	Seed   uint64 `json:"seed"`
	Size
	Strict bool `json:"strict,omitempty"`
	// Precision, if set, is that of the first function and of every second one after it.
	Precision int64 `json:"precision,omitempty"`
	// Opening ends before the first of Steps begins.
	Opening []Step  `json:"opening"`
	Steps   []Step  `json:"steps"`
	Ending  *Ending `json:"ending,omitempty"`
}

// What a step does.
const (
	doUpload     = "upload"
	doGrant      = "grant"
	doRevoke     = "revoke"
	doOvertake   = "overtake" // a revocation that returns while reads are held in the cloud
	doCompute    = "compute"
	doErase      = "erase"
	doRotate     = "rotate"
	doRemove     = "remove"
	doRekey      = "rekey"
	doRetire     = "retire"
	doRestart    = "restart"
	doDisconnect = "disconnect"
	doDisturb    = "disturb"
	doSlow       = "slow"
	doCopy       = "copy"     // a second copy of a service starts, and must be refused
	doTakeOver   = "takeover" // a service is killed beside its standby
	doPause      = "pause"    // a service is paused until its standby has taken over
)

var uploadModes = []schema.Edit{"", schema.EditUpdate, schema.EditReplace}

// What an erasure takes.
const (
	eraseNames  = "names"
	eraseUpload = "upload"
	eraseAll    = "all"
)

// Step is one operation or one fault. Times are in milliseconds.
type Step struct {
	Do    string `json:"do"`
	After int    `json:"after,omitempty"` // the step before began
	// Who is the holder, the institution that loses all, the party whose keys end, or the victim of a fault.
	Who    string         `json:"who,omitempty"`
	Rights []schema.Right `json:"rights,omitempty"`
	// Upload numbers an upload. A step that repeats the number repeats the upload.
	// A takeover or a pause that has one makes that upload meanwhile, and erases a record of it.
	Upload  int `json:"upload,omitempty"`
	Records int `json:"records,omitempty"`
	// Mode is "update" or "replace" for an upload. For an erasure it is "all", "upload", or
	// "names": the identifiers of Upload's Records, beginning at From.
	Mode string `json:"mode,omitempty"`
	From int    `json:"from,omitempty"`
	// After its first Fresh rows, an upload has the identifiers of the upload Over. No two
	// uploads have the same of both, so that an identifier and a slot give the upload.
	Over        int    `json:"over,omitempty"`
	Fresh       int    `json:"fresh,omitempty"`
	AllowErased bool   `json:"allow_erased,omitempty"`
	Operator    bool   `json:"operator,omitempty"` // erases, and not the holder
	Function    string `json:"function,omitempty"` // is retired
	// GiveUp is when the caller stops waiting, and so never learns the outcome.
	GiveUp int `json:"give_up,omitempty"`
	// For is how long a fault lasts, and Pick chooses among several brokers or workers.
	// In an operator's removal or rekey, For is how much later its own change is sent.
	For  int `json:"for,omitempty"`
	Pick int `json:"pick,omitempty"`
	// Rate is a slow link's, in kbit/s.
	Rate int64 `json:"rate,omitempty"`
	// Old starts a second copy from the folder as it was before the opening.
	Old bool `json:"old,omitempty"`
}

func (s Step) fault() bool {
	return s.secondCopy() || slices.Contains([]string{doRestart, doDisconnect, doDisturb, doSlow}, s.Do)
}

// allSteps lists the opening and the steps, with those that a step brings with it.
func (p *Plan) allSteps() (all []Step) {
	for _, s := range slices.Concat(p.Opening, p.Steps) {
		all = append(all, s)
		all = append(all, s.meanwhile()...)
	}
	return all
}

func (s Step) shape() model.Shape {
	return model.Shape{Holder: s.Who, How: schema.Edit(s.Mode), AllowErased: s.AllowErased, Over: s.Over, Fresh: s.Fresh}
}

// proxied reports whether any step acts on the network.
func (p *Plan) proxied() bool {
	return p.Ending != nil || slices.ContainsFunc(slices.Concat(p.Opening, p.Steps), func(s Step) bool { return s.fault() || s.Do == doOvertake })
}

// alone is true of a step that overlaps no other.
func (s Step) alone() bool { return s.Do == doOvertake }

func (p *Plan) precision(function string) int64 { return p.Precision * int64(ordinal(function)%2) }

// ordinal is the number that ends a name in a plan that has been checked.
func ordinal(name string) int {
	n, _ := strconv.Atoi(name[strings.LastIndexByte(name, '-')+1:])
	return n
}

func institution(i int) string { return fmt.Sprint("lab-", i+1) }
func function(i int) string    { return fmt.Sprint("score-", i+1) }
func holder(i int) string      { return fmt.Sprint("clinic-", i+1) }

// keptRight is the one right that no generated plan revokes. By it, the checker asks the cloud for old versions.
var keptRight = schema.Right{Institution: institution(0), Function: function(0)}

func names(n int, name func(int) string) []string {
	all := make([]string, n)
	for i := range all {
		all[i] = name(i)
	}
	return all
}

// The limits on a plan.
const (
	maxParties       = 1000
	maxSteps         = 100_000
	maxRecords       = 1_000_000
	maxFresh         = 1000 // fewer than a batch has
	maxErased        = 10_000
	maxMillis        = 60_000
	minRate, maxRate = 1000, 1_000_000
)

func (s Size) check() error {
	if s.Institutions < 2 || s.Functions < 1 || s.Holders < 1 || max(s.Institutions, s.Functions, s.Holders) > maxParties {
		return fmt.Errorf("a history has from 2 to %d institutions, and from 1 to %[1]d functions and holders", maxParties)
	}
	return nil
}

// ReadPlan reads a plan that an earlier run saved. It may have been edited, to find the steps that matter.
func ReadPlan(path string) (*Plan, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.DisallowUnknownFields()
	p := new(Plan)
	if err = decoder.Decode(p); err == nil {
		err = p.check()
	}
	if err != nil {
		return nil, fmt.Errorf("%s is not a usable plan: %w", path, err)
	}
	return p, nil
}

func (p *Plan) check() error {
	if p.Format != planFormat {
		return fmt.Errorf("it has format %d, and this release reads %d", p.Format, planFormat)
	}
	if err := p.Size.check(); err != nil {
		return err
	}
	if p.Precision < 0 || p.Precision > largest {
		return fmt.Errorf("its precision is not from 0 to %d", largest)
	}
	institutions, functions, holders := names(p.Institutions, institution), names(p.Functions, function), names(p.Holders, holder)
	victims := slices.Concat(institutions, holders, []string{localnet.CA, localnet.GM, localnet.Cloud, string(schema.RoleWorker)})
	first, overlays := map[int]Step{}, map[overlay]int{}
	for i, s := range slices.Concat(p.Opening, p.Steps) {
		ok := min(s.After, s.GiveUp, s.For, s.Pick) >= 0 && max(s.After, s.GiveUp, s.For) <= maxMillis
		ok = ok && (!s.Old || s.secondCopy())
		for _, right := range s.Rights {
			ok = ok && slices.Contains(institutions, right.Institution) && slices.Contains(functions, right.Function)
		}
		switch s.Do {
		case doUpload:
			if _, again := first[s.Upload]; !again {
				first[s.Upload] = s
			}
			ok = ok && slices.Contains(holders, s.Who) && s.Upload > 0 && s.Records > 0 && s.Records <= maxRecords &&
				first[s.Upload].shape() == s.shape() && first[s.Upload].Records == s.Records &&
				slices.Contains(uploadModes, schema.Edit(s.Mode))
			if key := (overlay{s.Over, s.Fresh}); s.Over != 0 {
				overlays[key] = cmp.Or(overlays[key], s.Upload)
				ok = ok && overlays[key] == s.Upload && s.Over > 0 && s.Over != s.Upload && s.Fresh > 0 && s.Fresh <= maxFresh
			}
		case doErase:
			ok = ok && slices.Contains(holders, s.Who) && (s.Mode == eraseAll ||
				s.Mode == eraseUpload && first[s.Upload].Who == s.Who ||
				s.Mode == eraseNames && s.Upload > 0 && s.From >= 0 && s.From < maxRecords && s.Records > 0 && s.Records <= maxErased)
		case doRotate:
			ok = ok && s.Who == "" && len(s.Rights) == 0
		case doRemove, doRekey: // the checks themselves need the first of each, and an ending the second institution
			ok = ok && len(s.Rights) == 0 && slices.Contains(slices.Concat(holders[1:], institutions[1:], spares), s.Who) && (s.Do == doRekey || s.Who != spareRight.Institution)
		case doRetire:
			ok = ok && s.Who == "" && slices.Contains(functions[1:], s.Function)
		case doGrant, doCompute:
			ok = ok && len(s.Rights) == 1 && s.Who == ""
		case doRevoke, doOvertake:
			ok = ok && (slices.Contains(institutions, s.Who) || s.Who == "" && len(s.Rights) > 0)
		case doRestart:
			ok = ok && (slices.Contains(victims, s.Who) || s.Who == schema.BrokerName)
		case doDisconnect:
			ok = ok && (slices.Contains(victims, s.Who) || s.Who == string(schema.RoleOperator))
		case doCopy, doTakeOver, doPause:
			ok = ok && slices.Contains(services, s.Who) && len(s.Rights) == 0 && s.Upload >= 0 && (s.Upload == 0 || p.usesOnce(s.Upload))
		case doSlow:
			ok = ok && slices.Contains(victims, s.Who) && s.Rate >= minRate && s.Rate <= maxRate
		default:
			ok = ok && s.Do == doDisturb && s.Who == ""
		}
		if !ok {
			return fmt.Errorf("step %d, counting the opening, names something unknown or has a number out of range", i+1)
		}
	}
	if p.Ending != nil && !p.Ending.valid(holders) {
		return errors.New("its ending names something unknown or has a number out of range")
	}
	if len(p.Opening)+len(p.Steps) == 0 {
		return errors.New("it has no steps")
	}
	return nil
}

// usesOnce reports whether just one step makes the upload with a number.
func (p *Plan) usesOnce(upload int) bool {
	others := func(s Step) bool { return s.Do != doUpload || s.Upload != upload }
	return len(slices.DeleteFunc(p.allSteps(), others)) == 1
}

// write puts each step on a line, so that steps are easy to take out.
func (p *Plan) write(w io.Writer) error {
	text, err := json.Marshal(p)
	if err != nil {
		return err
	}
	_, err = w.Write(append(bytes.ReplaceAll(text, []byte(`{"do":`), []byte("\n"+`{"do":`)), '\n'))
	return err
}
