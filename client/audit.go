package client

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/ehrshare/ehrshare/events"
	"github.com/ehrshare/ehrshare/internal/ledger"
	"github.com/ehrshare/ehrshare/internal/ops"
	"github.com/ehrshare/ehrshare/schema"
)

// Moment is the ledger entry that began or ended a Tenure.
type Moment struct {
	Entry    uint64           `json:"entry"`
	Version  uint64           `json:"version"`
	Time     time.Time        `json:"time"` // by the GM's clock
	By       string           `json:"by"`
	Forced   bool             `json:"forced,omitempty"`
	Findings []schema.Finding `json:"findings,omitempty"` // of the guard, on a grant
	Reason   string           `json:"reason,omitempty"`
}

// Tenure is a time for which a right was held.
type Tenure struct {
	schema.Right
	Granted Moment  `json:"granted"`
	Revoked *Moment `json:"revoked"` // nil while it lasts
}

// Rejection is a message of the event stream that is forged, altered or out of order.
type Rejection struct {
	Position uint64 `json:"position"`
	Problem  string `json:"problem"`
}

// Gap is a run of positions in the event stream whose messages the broker has lost.
type Gap struct {
	First uint64 `json:"first"`
	Last  uint64 `json:"last"`
}

// Audit is the verified history. Its JSON form is that of `ehrshare audit`.
type Audit struct {
	Entries  uint64      `json:"entries"`
	Head     string      `json:"head"` // two parties that see the same head have the same ledger
	Version  uint64      `json:"version"`
	Events   int         `json:"events"`
	Rejected []Rejection `json:"rejected"`
	Lost     []Gap       `json:"lost,omitempty"`
	Tenures  []Tenure    `json:"tenures"`
	// Changes are the events of erasures, updates and purges, of parties removed or rekeyed,
	// of functions retired, and of versions that revoked nothing. A query by name keeps those about that name.
	Changes []events.Event `json:"changes"`
}

// AuditQuery picks tenures. A zero field picks all.
type AuditQuery struct {
	Institution, Function string
	// Version keeps the rights held during it.
	Version uint64
	// From and Until keep the rights held at any time between them, both included.
	From, Until time.Time
}

// excludes reports whether a tenure is left out of an Audit.
func (q AuditQuery) excludes(t Tenure) bool {
	ended := t.Revoked != nil
	switch {
	case !q.picksNames(t.Institution, t.Function):
		return true
	case q.Version != 0 && t.Granted.Version > q.Version:
		return true
	case q.Version != 0 && ended && t.Revoked.Version <= q.Version:
		return true
	case !q.Until.IsZero() && t.Granted.Time.After(q.Until):
		return true
	}
	return ended && !t.Revoked.Time.After(q.From)
}

func (q AuditQuery) picksNames(institution, function string) bool {
	return (q.Institution == "" || q.Institution == institution) && (q.Function == "" || q.Function == function)
}

// keeps reports whether an event is one of an Audit's Changes.
func (q AuditQuery) keeps(event events.Event, view ledger.View) bool {
	var institution, function string
	version := view.At(event.Entry).Version
	switch e := event.Payload.(type) {
	case schema.PartyRemoved:
		institution = e.Name
	case schema.PartyRekeyed:
		institution = e.Party.Name
	case schema.FunctionRetired:
		function = e.Function
	case schema.RecordsChanged:
		version = e.Version
	case schema.RecordsPurged:
		version = e.Version
	case schema.VersionBumped:
		if len(e.Revoked) > 0 {
			return false
		}
	default:
		return false
	}
	inVersion := q.Version == 0 || q.Version == version
	inPeriod := !event.Time.Before(q.From) && (q.Until.IsZero() || !event.Time.After(q.Until))
	return q.picksNames(institution, function) && inVersion && inPeriod
}

// check keeps a mistyped name from passing for a right that nobody held.
func (q AuditQuery) check(view ledger.View) error {
	if _, ok := view.Function(q.Function); q.Function != "" && !ok {
		return schema.ErrNotFound.Withf("no function is named %q; `ehrshare function list` lists them", q.Function)
	}
	if q.Version > view.Version {
		return schema.ErrNotFound.Withf("there is no version %d; the latest is %d", q.Version, view.Version)
	}
	if q.Institution == "" {
		return nil
	}
	return checkInstitution(view, q.Institution)
}

// Audit verifies every event's signature and the ledger's hash chain, and lists
// who held what when. It is for an operator or an observer, and needs only the
// broker. If any message is lost or rejected, it returns the audit together with
// ErrDamaged or ErrRejected.
func (c *Client) Audit(ctx context.Context, q AuditQuery) (_ *Audit, err error) {
	defer mark(&err)
	_, view, err := c.act(ctx, overseers...)
	if err != nil {
		return nil, err
	}
	if err := q.check(view); err != nil {
		return nil, err
	}
	stream, err := c.EventsConfig()
	if err != nil {
		return nil, err
	}
	changes := []events.Event{}
	check, err := ops.CheckEvents(ctx, stream, func(event events.Event) {
		if q.keeps(event, view) {
			changes = append(changes, event)
		}
	})
	if err != nil {
		return nil, err
	}
	return &Audit{
		Entries:  view.Head.Number,
		Head:     view.Head.Hash,
		Version:  view.Version,
		Events:   check.Events,
		Rejected: describeRejections(check.Rejected),
		Lost:     describeGaps(check.Lost),
		Tenures:  slices.DeleteFunc(describeTenures(view, view.Tenures()), q.excludes),
		Changes:  changes,
	}, streamVerdict(check)
}

func describeRejections(rejected []ops.Rejection) []Rejection {
	return each(rejected, func(r ops.Rejection) Rejection { return Rejection(r) })
}

// describeGaps returns nil if there are none.
func describeGaps(lost []ops.Gap) (gaps []Gap) {
	for _, gap := range lost {
		gaps = append(gaps, Gap(gap))
	}
	return gaps
}

// streamVerdict is the error for an event stream that has lost messages, or holds rejected ones.
func streamVerdict(e ops.EventCheck) error {
	switch {
	case len(e.Lost) > 0:
		return fmt.Errorf("%w: the broker has lost events, the first at position %d, so the record of what happened is not whole; check its disk, and look for them in a backup", ErrDamaged, e.Lost[0].First)
	case len(e.Rejected) > 0:
		return fmt.Errorf("%w (%d); no party has acted on them, but find out who can write to the broker", ErrRejected, len(e.Rejected))
	}
	return nil
}

func describeTenures(view ledger.View, tenures []ledger.Tenure) []Tenure {
	at := func(number uint64) Moment {
		entry := view.Entry(number)
		m := Moment{Entry: number, Version: view.At(number).Version, Time: entry.Time.UTC()}
		switch e := entry.Event.(type) {
		case schema.Granted:
			m.By = e.By
			m.Forced = e.Forced
			m.Findings = e.Findings
		case schema.VersionBumped:
			m.By = e.By
			m.Reason = e.Reason
		}
		return m
	}
	return each(tenures, func(t ledger.Tenure) Tenure {
		described := Tenure{Right: t.Right, Granted: at(t.Granted)}
		if t.Revoked != 0 {
			described.Revoked = new(at(t.Revoked))
		}
		return described
	})
}
