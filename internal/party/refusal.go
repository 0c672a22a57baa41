package party

import (
	"errors"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/ehrshare/ehrshare/schema"
)

// This file stops a party that was connected, and that the broker no longer admits.

const (
	// longestRefusal is the most that a party waits to be admitted again.
	longestRefusal = 15 * time.Second
	// leastRefusals keeps a few refusals on either side of an outage from counting as a long run.
	leastRefusals = 10
)

// refusalRun is a series of refused attempts to reconnect, with no success and no long gap among them.
type refusalRun struct {
	first, last time.Time
	count       int
}

// add notes a refusal, and reports whether the run has lasted for limit.
func (r *refusalRun) add(now time.Time, limit time.Duration) bool {
	if now.Sub(r.last) > longestRefusal {
		*r = refusalRun{first: now}
	}
	r.last = now
	r.count++
	return r.count >= leastRefusals && now.Sub(r.first) >= limit
}

// stopWhenRefused returns the options that close the connection once the broker has refused it for long enough.
func (n *Node) stopWhenRefused() []nats.Option {
	// Half of the time-out lets a call that is waiting hear the cause.
	limit := min(max(n.Timeout/2, admissionLag), longestRefusal)
	var run refusalRun // the NATS client calls one handler at a time
	return []nats.Option{
		nats.ReconnectHandler(func(*nats.Conn) {
			run = refusalRun{}
			n.Log.Info("found the broker again")
		}),
		nats.ReconnectErrHandler(func(conn *nats.Conn, err error) {
			if errors.Is(err, nats.ErrAuthorization) && run.add(time.Now(), limit) {
				n.refused.Store(&fatalError{n.whyRefused(conn.Opts)})
				conn.Close()
			}
		}),
	}
}

// whyRefused gives the most exact cause that is known. A party is often dropped before it can read the entry that ends its keys.
func (n *Node) whyRefused(options nats.Options) error {
	if err := checkBrokerDeployment(n.Folder, n.brokerURLs(), options); err != nil {
		return err
	}
	if n.isService() {
		return schema.ErrUnauthenticated.Withf("the broker no longer admits the %s; check that it still runs this deployment, and not a new one of the same name, and that it has the accounts from `ehrshare nats-config`", n.Identity.Role)
	}
	return schema.ErrUnauthenticated.Withf("the broker no longer admits %q, which has been removed or given new keys, unless the broker has lost its enrolment; "+
		"use the folder with the new keys, or ask an operator, whose `ehrshare watch --stored` shows which it is", n.Identity.Name)
}

// Explain returns the broker's refusal, if that has closed the connection, in place of an error that follows from it.
func (n *Node) Explain(err error) error {
	if refusal := n.refused.Load(); err != nil && refusal != nil {
		return *refusal
	}
	return err
}
