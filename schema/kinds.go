package schema

import (
	"errors"
	"reflect"
	"slices"
)

// Kind names the payload of a message.
type Kind string

// The kinds of event.
const (
	KindDeploymentCreated     Kind = "deployment-created"
	KindEnrolled              Kind = "enrolled"
	KindFunctionDefined       Kind = "function-defined"
	KindGranted               Kind = "granted"
	KindVersionBumped         Kind = "version-bumped"
	KindReadsClosed           Kind = "reads-closed"
	KindStrictEnabled         Kind = "strict-enabled"
	KindPartyRemoved          Kind = "party-removed"
	KindPartyRekeyed          Kind = "party-rekeyed"
	KindFunctionRetired       Kind = "function-retired"
	KindUPIBroadcast          Kind = "upi-broadcast"
	KindKeyIssued             Kind = "key-issued"
	KindUpdateKeyIssued       Kind = "update-key-issued"
	KindBatchStored           Kind = "batch-stored"
	KindRecordsChanged        Kind = "records-changed"
	KindRecordsPurged         Kind = "records-purged"
	KindCiphertextsServed     Kind = "ciphertexts-served"
	KindReencryptionProgress  Kind = "reencryption-progress"
	KindReencryptionFailing   Kind = "reencryption-failing"
	KindReencryptionCompleted Kind = "reencryption-completed"
	KindRequestDenied         Kind = "request-denied"
	KindEventRejected         Kind = "event-rejected"
	KindCopyRefused           Kind = "copy-refused"
	KindCopyTookOver          Kind = "copy-took-over"
)

// The kinds of the other messages.
const (
	KindRequest Kind = "request"
	KindReply   Kind = "reply"
	KindError   Kind = "error" // a reply whose payload is an Error
)

// SourceLedger is the source of ledger entries in an event's subject.
const SourceLedger = "ledger"

// Event is the payload of an event: one of the structs in this package, by value.
type Event interface {
	Kind() Kind
	topic() string
}

// EventType describes one kind of event.
type EventType struct {
	Zero    Event  // a zero payload
	Senders []Role // who may send it
	Ledger  bool   // whether it is a ledger entry
}

var eventTypes = []EventType{
	{DeploymentCreated{}, []Role{RoleGM}, true},
	{Enrolled{}, []Role{RoleGM}, true},
	{FunctionDefined{}, []Role{RoleGM}, true},
	{Granted{}, []Role{RoleGM}, true},
	{VersionBumped{}, []Role{RoleGM}, true},
	{UPIBroadcast{}, []Role{RoleGM}, false},
	{KeyIssued{}, []Role{RoleCA}, false},
	{UpdateKeyIssued{}, []Role{RoleCA}, false},
	{BatchStored{}, []Role{RoleCloud}, false},
	{CiphertextsServed{}, []Role{RoleCloud}, false},
	{ReencryptionProgress{}, []Role{RoleCloud}, false},
	{ReencryptionFailing{}, []Role{RoleCloud}, false},
	{ReencryptionCompleted{}, []Role{RoleCloud}, false},
	{RequestDenied{}, []Role{RoleCA, RoleGM, RoleCloud}, false},
	{EventRejected{}, []Role{RoleCA, RoleGM, RoleCloud}, false},
	{ReadsClosed{}, []Role{RoleGM}, true},
	{StrictEnabled{}, []Role{RoleGM}, true},
	{PartyRemoved{}, []Role{RoleGM}, true},
	{PartyRekeyed{}, []Role{RoleGM}, true},
	{FunctionRetired{}, []Role{RoleGM}, true},
	{RecordsChanged{}, []Role{RoleCloud}, false},
	{RecordsPurged{}, []Role{RoleCloud}, false},
	{CopyRefused{}, []Role{RoleCA, RoleGM, RoleCloud}, false},
	{CopyTookOver{}, []Role{RoleCA, RoleGM, RoleCloud}, false},
}

// EventTypes lists every kind of event that this package knows.
func EventTypes() []EventType { return slices.Clone(eventTypes) }

func eventType(kind Kind) (EventType, bool) {
	i := slices.IndexFunc(eventTypes, func(t EventType) bool { return t.Zero.Kind() == kind })
	if i < 0 {
		return EventType{}, false
	}
	return eventTypes[i], true
}

// EventSubject is the subject on which sender publishes the event.
func (n Namespace) EventSubject(sender Role, event Event) string {
	source := string(sender)
	if t, _ := eventType(event.Kind()); t.Ledger {
		source = SourceLedger
	}
	return n.Events(source, event.Kind(), event.topic())
}

// ErrUnknownKind marks a properly signed event of a kind that this package does not know. Pass over it.
var ErrUnknownKind = errors.New("unknown kind of event")

// OpenEvent decodes a message of the event stream, and checks that it is signed
// for this subject by an agent that may send it. With ErrUnknownKind the envelope
// is still returned. The order of ledger entries is not checked here.
func (d *Deployment) OpenEvent(subject string, data []byte) (*Envelope, Event, error) {
	env, err := Open(data)
	if err != nil {
		return nil, nil, err
	}
	sender, ok := d.Service(Role(env.Header.Sender))
	if !ok {
		return nil, nil, ErrUnauthenticated.Withf("%q may not send events", env.Header.Sender)
	}
	if err := env.Verify(sender, subject); err != nil {
		return nil, nil, err
	}
	t, knownKind := eventType(env.Header.Kind)
	isEntry := env.Header.Entry != 0
	entryFromOther := isEntry && sender.Role != RoleGM
	wrongSender := knownKind && !slices.Contains(t.Senders, sender.Role)
	if entryFromOther || wrongSender {
		return nil, nil, ErrDenied.Withf("%q may not send this %q event", sender.Name, env.Header.Kind)
	}
	if !knownKind {
		return env, nil, ErrUnknownKind
	}
	payload := reflect.New(reflect.TypeOf(t.Zero))
	if err := unmarshalInto(env.Payload, payload.Interface()); err != nil {
		return nil, nil, err
	}
	event, _ := reflect.TypeAssert[Event](payload.Elem())
	if d.Namespace().EventSubject(sender.Role, event) != subject || t.Ledger != isEntry {
		return nil, nil, ErrInvalid.Withf("the %s event has the wrong subject or entry number", env.Header.Kind)
	}
	return env, event, nil
}

const topicAll = "all"

func (DeploymentCreated) topic() string     { return topicAll }
func (e Enrolled) topic() string            { return Token(e.Party.Name) }
func (e FunctionDefined) topic() string     { return Token(e.Function.Name) }
func (e Granted) topic() string             { return Token(e.Institution) }
func (VersionBumped) topic() string         { return topicAll }
func (ReadsClosed) topic() string           { return topicAll }
func (StrictEnabled) topic() string         { return topicAll }
func (e PartyRemoved) topic() string        { return Token(e.Name) }
func (e PartyRekeyed) topic() string        { return Token(e.Party.Name) }
func (e FunctionRetired) topic() string     { return Token(e.Function) }
func (e RecordsChanged) topic() string      { return Token(e.Holder) }
func (RecordsPurged) topic() string         { return topicAll }
func (e UPIBroadcast) topic() string        { return Token(e.Function) }
func (e KeyIssued) topic() string           { return Token(e.Institution) }
func (UpdateKeyIssued) topic() string       { return topicAll }
func (e BatchStored) topic() string         { return Token(e.Holder) }
func (e CiphertextsServed) topic() string   { return Token(e.Institution) }
func (ReencryptionProgress) topic() string  { return topicAll }
func (ReencryptionFailing) topic() string   { return topicAll }
func (ReencryptionCompleted) topic() string { return topicAll }
func (RequestDenied) topic() string         { return topicAll }
func (EventRejected) topic() string         { return topicAll }
func (CopyRefused) topic() string           { return topicAll }
func (CopyTookOver) topic() string          { return topicAll }

// Kind implements Event.
func (DeploymentCreated) Kind() Kind { return KindDeploymentCreated }

// Kind implements Event.
func (Enrolled) Kind() Kind { return KindEnrolled }

// Kind implements Event.
func (FunctionDefined) Kind() Kind { return KindFunctionDefined }

// Kind implements Event.
func (Granted) Kind() Kind { return KindGranted }

// Kind implements Event.
func (VersionBumped) Kind() Kind { return KindVersionBumped }

// Kind implements Event.
func (UPIBroadcast) Kind() Kind { return KindUPIBroadcast }

// Kind implements Event.
func (KeyIssued) Kind() Kind { return KindKeyIssued }

// Kind implements Event.
func (UpdateKeyIssued) Kind() Kind { return KindUpdateKeyIssued }

// Kind implements Event.
func (BatchStored) Kind() Kind { return KindBatchStored }

// Kind implements Event.
func (CiphertextsServed) Kind() Kind { return KindCiphertextsServed }

// Kind implements Event.
func (ReencryptionProgress) Kind() Kind { return KindReencryptionProgress }

// Kind implements Event.
func (ReencryptionFailing) Kind() Kind { return KindReencryptionFailing }

// Kind implements Event.
func (ReencryptionCompleted) Kind() Kind { return KindReencryptionCompleted }

// Kind implements Event.
func (RequestDenied) Kind() Kind { return KindRequestDenied }

// Kind implements Event.
func (EventRejected) Kind() Kind { return KindEventRejected }

// Kind implements Event.
func (ReadsClosed) Kind() Kind { return KindReadsClosed }

// Kind implements Event.
func (StrictEnabled) Kind() Kind { return KindStrictEnabled }

// Kind implements Event.
func (PartyRemoved) Kind() Kind { return KindPartyRemoved }

// Kind implements Event.
func (PartyRekeyed) Kind() Kind { return KindPartyRekeyed }

// Kind implements Event.
func (FunctionRetired) Kind() Kind { return KindFunctionRetired }

// Kind implements Event.
func (RecordsChanged) Kind() Kind { return KindRecordsChanged }

// Kind implements Event.
func (RecordsPurged) Kind() Kind { return KindRecordsPurged }

// Kind implements Event.
func (CopyRefused) Kind() Kind { return KindCopyRefused }

// Kind implements Event.
func (CopyTookOver) Kind() Kind { return KindCopyTookOver }
