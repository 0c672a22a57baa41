package party

import (
	"github.com/ehrshare/ehrshare/schema"
)

// Live is the subject to listen on for word of new events on a subject of the event
// stream. The broker announces each one there, without its body, once it is stored.
func (n *Node) Live(events string) string {
	rest := events[len(n.Namespace.Subject("events")):]
	return n.Namespace.Subject("live") + rest
}

// Barrier is the subject with which the CA and the cloud have a cluster's majority confirm a read.
func Barrier(ns schema.Namespace) string { return ns.Subject("barrier") }

// AllEvents is the subject filter for the whole event stream.
func (n *Node) AllEvents() string { return n.Namespace.Subject("events", ">") }

// LedgerEvents is the subject filter for the ledger's entries.
func (n *Node) LedgerEvents() string { return n.Namespace.Subject("events", schema.SourceLedger, ">") }

// Copies is the subject on which the copies of a service ask which of them is at work.
func Copies(ns schema.Namespace, role schema.Role) string { return ns.Subject("copies", string(role)) }
