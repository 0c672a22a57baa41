package cloud

import (
	"context"
	"fmt"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/internal/catalog"
	"github.com/ehrshare/ehrshare/internal/ledger"
	"github.com/ehrshare/ehrshare/internal/ledger/ledgertest"
	"github.com/ehrshare/ehrshare/schema"
)

// memoryLedger is a ledger whose new entries are known only after a Sync.
type memoryLedger struct {
	*ledgertest.Writer
	known ledger.View
}

func (l *memoryLedger) KnownLedger() ledger.View { return l.known }

func (l *memoryLedger) Sync(context.Context) (ledger.View, error) {
	l.known = l.View()
	return l.known, nil
}

// memoryLog is a catalog log with no broker.
type memoryLog struct {
	known  *catalog.Catalog
	unread []catalog.Entry // what another copy of the cloud has appended
}

func (l *memoryLog) Known() *catalog.Catalog { return l.known }

func (l *memoryLog) Latest(context.Context) (*catalog.Catalog, error) {
	for _, entry := range l.unread {
		l.apply(entry)
	}
	l.unread = nil
	return l.known, nil
}

func (l *memoryLog) Update(_ context.Context, decide decision) (*catalog.Catalog, error) {
	for {
		entry, err := decide(l.known)
		if entry == nil || err != nil {
			return l.known, err
		}
		l.apply(*entry)
	}
}

func (l *memoryLog) apply(entry catalog.Entry) {
	l.known = l.known.Clone()
	l.known.Apply(entry)
}

// rig is a cloud's gate and editor over a ledger and a catalog in memory.
type rig struct {
	t      *testing.T
	ledger *memoryLedger
	log    *memoryLog
	gate   *gate
	editor *editor

	clinic, lab schema.Party
	ids         map[int][]string // by batch
	problems    map[int]string   // of the damaged batches
	labels      schema.Labels    // of the next uploads
	// duringSearch, if set, is called once, while the editor reads a batch's identifiers.
	duringSearch func()
	reading      sync.Mutex // the editor reads several batches at once
	readsClosed  bool
}

// newRig has the holder clinic, and the institution lab with a right to risk.
func newRig(t *testing.T) *rig {
	r := &rig{t: t, ledger: &memoryLedger{Writer: ledgertest.New(t, "age")}, log: &memoryLog{known: catalog.New()}, ids: map[int][]string{}}
	r.clinic = r.ledger.Enroll("clinic", schema.RoleHolder)
	r.lab = r.ledger.Enroll("lab", schema.RoleInstitution)
	r.ledger.Add(schema.FunctionDefined{Function: schema.Function{Name: "risk", Weights: []string{"1"}}})
	r.ledger.Add(schema.Granted{Right: schema.Right{Institution: "lab", Function: "risk"}})
	r.gate = &gate{ledger: r.ledger, log: r.log, createBucket: func(context.Context, uint64) error { return nil }}
	require.NoError(t, r.gate.openLatestVersions(t.Context()))
	r.editor = &editor{
		gate:        r.gate,
		secrets:     secrets{r.ledger.Identity("cloud", schema.RoleCloud)},
		identifiers: newIdentifiers(r.readIDs),
		entryRoom:   func() int { return 1 << 10 },
		closeReads: func(context.Context) error {
			r.readsClosed = true
			return nil
		},
		inspect: func(_ context.Context, batch catalog.State) (string, error) { return r.problems[batch.Number], nil },
		revised: func(context.Context) error { return nil },
	}
	return r
}

func (r *rig) readIDs(_ context.Context, batch catalog.State) ([]string, error) {
	r.reading.Lock()
	defer r.reading.Unlock()
	if during := r.duringSearch; during != nil {
		r.duringSearch = nil
		during()
	}
	return r.ids[batch.Number], nil
}

// upload stores one batch of the clinic's, as an upload of its own.
func (r *rig) upload(pending bool, ids ...string) {
	number := len(r.ids) + 1
	r.ids[number] = ids
	name := fmt.Sprint("upload-", number)
	r.log.apply(catalog.Entry{Batch: &catalog.Batch{
		Holder:  "clinic",
		Part:    schema.Part{Upload: name, Pending: pending},
		Records: len(ids),
		Labels:  r.labels,
		Origin:  catalog.Location{Version: r.log.known.Version, Name: name},
	}})
}

// served lists the identifiers of the records that count.
func (r *rig) served() (ids []string) {
	for _, batch := range r.log.known.StatesOf("clinic") {
		for slot, id := range r.ids[batch.Number] {
			if batch.Served() && !batch.Erased.Has(slot) {
				ids = append(ids, id)
			}
		}
	}
	return ids
}

// shutOuts are the ways in which a party's keys stop counting.
var shutOuts = map[string]func(*rig, schema.Party){
	"removed": func(r *rig, p schema.Party) { r.ledger.Add(schema.PartyRemoved{Name: p.Name, Role: p.Role}) },
	"rekeyed": func(r *rig, p schema.Party) {
		r.ledger.Add(schema.PartyRekeyed{Party: r.ledger.Identity(p.Name, p.Role).Party})
	},
}
