package broker

import (
	"slices"

	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/schema"
)

// A deployment has four accounts. Subject permissions alone would not do: inside
// one account, a client can name a stream's subject as its reply subject, and so
// have the server, or a responder, write there for it. So each service has an
// account of its own, and everyone else is in one that has no stream, and no
// import that leads into a stream.
type account string

const (
	gmAccount      account = "gm"    // the event stream and the public bucket
	caAccount      account = "ca"    // nothing stored
	cloudAccount   account = "cloud" // ciphertexts, update keys and jobs
	partiesAccount account = "parties"
)

var accounts = []account{gmAccount, caAccount, cloudAccount, partiesAccount}

func accountOf(role schema.Role) account {
	switch role {
	case schema.RoleGM:
		return gmAccount
	case schema.RoleCA:
		return caAccount
	case schema.RoleCloud, schema.RoleWorker:
		return cloudAccount
	}
	return partiesAccount
}

// export opens a subject of one account to others.
type export struct {
	from        account
	to          []account
	subject     string
	as          string // the subject on the importers' side, if it differs
	stream      bool   // in NATS's terms: messages only flow out. Otherwise it is a service, which is asked and answers
	manyReplies bool   // a service that answers more than once
	slowReplies bool   // a service that may work for longer than a server waits by default
}

// replyThreshold is how long a server keeps the way back for the reply to an operation. By default
// it is two minutes. The server keeps a small entry for each request until it is answered, so a
// longer time costs memory only for those that never are. An export with manyReplies keeps every
// entry for the whole time, and so must stay at the default.
const replyThreshold = "6h"

const jsAPI = "$JS.API"

// publicReads is the part of the JetStream API that reads events and public keys.
func publicReads(ns schema.Namespace) []string {
	events := ns.EventStream()
	bucket := "KV_" + ns.PublicBucket()
	return []string{".STREAM.INFO." + events, ".STREAM.MSG.GET." + events, ".DIRECT.GET." + events, ".STREAM.INFO." + bucket, ".DIRECT.GET." + bucket + ".>"}
}

// exports lists everything that crosses from one account to another.
func exports(ns schema.Namespace) []export {
	readers := []account{caAccount, cloudAccount, partiesAccount}
	parties := []account{partiesAccount}
	events := ns.EventStream()
	// api opens one call of the GM's JetStream API, under the deployment's prefix.
	api := func(to []account, call string, many bool) export {
		return export{from: gmAccount, to: to, subject: jsAPI + call, as: ns.APIPrefix() + call, manyReplies: many}
	}
	all := []export{
		{from: gmAccount, to: readers, subject: ns.Subject("live", ">"), stream: true},
		{from: gmAccount, to: []account{caAccount}, subject: ns.Subject("events", string(schema.RoleCA), ">")},
		{from: gmAccount, to: []account{cloudAccount}, subject: ns.Subject("events", string(schema.RoleCloud), ">")},
		{from: gmAccount, to: []account{caAccount, cloudAccount}, subject: party.Barrier(ns)},
		api(parties, ".CONSUMER.INFO."+events+".*", false),
		api(parties, ".CONSUMER.MSG.NEXT."+events+".*", true),
	}
	for _, subject := range acknowledgements(events, "*") {
		all = append(all, export{from: gmAccount, to: parties, subject: subject})
	}
	for _, call := range publicReads(ns) {
		all = append(all, api(readers, call, call == ".DIRECT.GET."+events))
	}
	for _, op := range schema.Operations() {
		e := export{from: accountOf(op.Service), subject: ns.Request(op, "*"), slowReplies: true}
		for _, role := range op.Callers {
			if !slices.Contains(e.to, accountOf(role)) {
				e.to = append(e.to, accountOf(role))
			}
		}
		all = append(all, e)
	}
	for _, service := range []account{gmAccount, caAccount, cloudAccount} {
		all = append(all, export{from: service, to: parties, subject: "$SRV.>", manyReplies: true})
	}
	return all
}

// permissions lists all that one party may publish and subscribe to.
func permissions(ns schema.Namespace, p schema.Party) (publish, subscribe []string) {
	subscribe = []string{ns.Inbox(p.Name) + ".>", ns.Subject("live", ">")}
	for _, call := range publicReads(ns) {
		publish = append(publish, ns.APIPrefix()+call)
	}
	for _, op := range schema.Operations() {
		if slices.Contains(op.Callers, p.Role) {
			publish = append(publish, ns.Request(op, schema.Token(p.Name)))
		}
		if op.Service == p.Role {
			subscribe = append(subscribe, ns.Request(op, "*"))
		}
	}
	if accountOf(p.Role) != partiesAccount {
		// Requests from other accounts arrive with a reply subject that the server made.
		publish = append(publish, "_R_.>")
		subscribe = append(subscribe, "$SRV.>") // micro's ping, info and stats
	}
	if p.Role == schema.RoleGM || p.Role == schema.RoleCA || p.Role == schema.RoleCloud {
		// The copies of a service ask each other which is at work, and answer to their common inbox.
		publish = append(publish, party.Copies(ns, p.Role), ns.Inbox(p.Name)+".>")
		subscribe = append(subscribe, party.Copies(ns, p.Role))
	}
	ownEvents := ns.Subject("events", string(p.Role), ">")
	switch p.Role {
	case schema.RoleGM:
		publish = append(publish, ownEvents, ns.Subject("events", schema.SourceLedger, ">"), jsAPI+".>", "$KV.>")
	case schema.RoleCA:
		publish = append(publish, ownEvents, party.Barrier(ns))
	case schema.RoleCloud:
		publish = append(publish, ownEvents, party.Barrier(ns), ns.Subject("cloud", "catalog"), ns.Subject("cloud", "job"), jsAPI+".>", "$JS.ACK.>", "$KV.>")
		subscribe = append(subscribe, ns.Subject("cloud", "outcome"))
	case schema.RoleWorker:
		publish = append(publish, ns.Subject("cloud", "outcome"), "$JS.ACK.>", "$KV.>",
			jsAPI+".STREAM.INFO.*", jsAPI+".STREAM.MSG.GET.*", jsAPI+".DIRECT.GET.>",
			jsAPI+".CONSUMER.INFO.>", jsAPI+".CONSUMER.MSG.NEXT.>")
	case schema.RoleInstitution:
		publish = append(publish, consumerSubjects(ns, p, 1)...)
	case schema.RoleObserver, schema.RoleOperator:
		publish = append(publish, "$SRV.>")
		publish = append(publish, consumerSubjects(ns, p, schema.ConsumerSlots)...)
	}
	return publish, subscribe
}

// consumerSubjects lists what a party publishes to in order to read from the first few of its consumers.
func consumerSubjects(ns schema.Namespace, p schema.Party, slots int) (subjects []string) {
	for slot := range slots {
		events := ns.EventStream()
		consumer := schema.Consumer(p.Name, slot)
		name := events + "." + consumer
		subjects = append(subjects, ns.APIPrefix()+".CONSUMER.INFO."+name, ns.APIPrefix()+".CONSUMER.MSG.NEXT."+name)
		subjects = append(subjects, acknowledgements(events, consumer)...)
	}
	return subjects
}

// acknowledgements gives the subjects on which a consumer's messages are acknowledged.
// NATS has two forms, and the second has a domain and an account in front. The counts
// of tokens keep either from matching another consumer's subjects in the other form.
func acknowledgements(stream, consumer string) []string {
	name := stream + "." + consumer
	return []string{"$JS.ACK." + name + ".*.*.*.*.*", "$JS.ACK.*.*." + name + ".*.*.*.*.>"}
}
