// Package ledgertest writes a signed ledger in memory, for tests of what is decided from one.
package ledgertest

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/internal/ledger"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/schema"
)

// Message is a signed entry.
type Message struct {
	Subject string
	Data    []byte
}

// Writer plays the GM.
type Writer struct {
	Deployment *schema.Deployment
	Chain      *ledger.Chain
	Messages   []Message

	t  testing.TB
	gm *party.Identity
}

// New starts the ledger of a deployment with these columns.
func New(t testing.TB, columns ...string) *Writer {
	w := &Writer{t: t}
	w.gm = w.Identity("gm", schema.RoleGM)
	w.Deployment = &schema.Deployment{
		Name: "test", GM: w.gm.Party, CA: w.Identity("ca", schema.RoleCA).Party,
		Cloud: w.Identity("cloud", schema.RoleCloud).Party, Operator: w.Identity("operator", schema.RoleOperator).Party,
	}
	for _, name := range columns {
		w.Deployment.Columns = append(w.Deployment.Columns, schema.Column{Name: name, Max: "1000"})
	}
	w.Chain = ledger.NewChain(w.Deployment)
	w.Add(schema.DeploymentCreated{Deployment: *w.Deployment})
	return w
}

// Identity makes keys, and does not enrol them.
func (w *Writer) Identity(name string, role schema.Role) *party.Identity {
	id, err := party.NewIdentity(name, role)
	require.NoError(w.t, err)
	return id
}

// Sign makes the entry that follows a link, and does not add it.
func (w *Writer) Sign(after ledger.Link, event schema.Event) Message {
	return w.sign(w.header(after, event), event)
}

func (w *Writer) header(after ledger.Link, event schema.Event) schema.Header {
	subject := w.Deployment.Namespace().EventSubject(schema.RoleGM, event)
	return schema.Header{Subject: subject, Kind: event.Kind(), Sender: w.gm.Name, Entry: after.Number + 1, Previous: after.Hash}
}

func (w *Writer) sign(header schema.Header, event schema.Event) Message {
	data, err := schema.Sign(w.gm.Signer(), header, event)
	require.NoError(w.t, err)
	return Message{Subject: header.Subject, Data: data}
}

func (w *Writer) add(msg Message) {
	w.Messages = append(w.Messages, msg)
	require.NoError(w.t, w.Chain.Add(uint64(len(w.Messages)), msg.Subject, msg.Data))
}

// Add appends an entry.
func (w *Writer) Add(event schema.Event) { w.add(w.Sign(w.View().Head, event)) }

// AddRequired appends an entry that is marked as required.
func (w *Writer) AddRequired(event schema.Event) {
	header := w.header(w.View().Head, event)
	header.Required = true
	w.add(w.sign(header, event))
}

// AddUnknown appends an entry of a kind that no reader knows.
func (w *Writer) AddUnknown(required bool) {
	var body schema.StrictEnabled
	header := w.header(w.View().Head, body)
	header.Kind = "unknown"
	header.Subject = w.Deployment.Namespace().Events(schema.SourceLedger, header.Kind, "all")
	header.Required = required
	w.add(w.sign(header, body))
}

// Enroll appends the enrolment of a new party.
func (w *Writer) Enroll(name string, role schema.Role) schema.Party {
	party := w.Identity(name, role).Party
	w.Add(schema.Enrolled{Party: party})
	return party
}

// View is the ledger as it stands.
func (w *Writer) View() ledger.View {
	view, err := w.Chain.View()
	require.NoError(w.t, err)
	return view
}
