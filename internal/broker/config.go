package broker

import (
	"fmt"
	"slices"
	"strings"

	"github.com/ehrshare/ehrshare/schema"
)

// OldestServer is the oldest nats-server that the tests run on. Up to 2.11.0, an
// account cannot import one subject from two others.
const OldestServer = "2.11.17"

const configHeader = `# The accounts and users of the ehrshare deployment %s.
# Write this file again, and reload every server, after each enrolment, removal or rekey.
# It needs nats-server ` + OldestServer + ` or later.
# Include it in each server's configuration like this:
#
#   jetstream { sync_interval: always }   # or an acknowledged upload can be lost
#   accounts { include "this-file.conf" }
#
# Use TLS on every listener that is not on loopback.
`

// Config writes the accounts that a NATS server needs for a deployment and its
// parties. The embedded broker runs on the same accounts and permissions.
func Config(ns schema.Namespace, parties []schema.Party, limits ...Limit) string {
	var out strings.Builder
	line := func(format string, args ...any) { fmt.Fprintf(&out, format+"\n", args...) }
	name := func(a account) string { return ns.Resource(string(a)) }
	all := exports(ns)

	line(configHeader, schema.Token(string(ns)))
	for _, a := range accounts {
		line("%s {", name(a))
		if a == gmAccount || a == cloudAccount {
			line("  jetstream: {%s}", jetStreamSettings(a, limits))
		}
		line("  exports: [")
		for _, e := range all {
			if e.from != a {
				continue
			}
			var to []string
			for _, importer := range e.to {
				to = append(to, name(importer))
			}
			responses := ""
			if e.manyReplies {
				responses = ", response_type: stream"
			}
			if e.slowReplies {
				responses += fmt.Sprintf(", response_threshold: %q", replyThreshold)
			}
			line("    {%s: %q, accounts: %s%s}", e.kind(), e.subject, quoted(to), responses)
		}
		line("  ]\n  imports: [")
		for _, e := range all {
			if !slices.Contains(e.to, a) {
				continue
			}
			as := ""
			if e.as != "" {
				as = fmt.Sprintf(", to: %q", e.as)
			}
			line("    {%s: {account: %q, subject: %q}%s}", e.kind(), name(e.from), e.subject, as)
		}
		line("  ]\n  users: [")
		for _, p := range parties {
			if accountOf(p.Role) == a {
				publish, subscribe := permissions(ns, p)
				line("    # %s %s\n    {nkey: %q, permissions: {", p.Role, schema.Token(p.Name), p.NKey)
				line("      publish: %s\n      subscribe: %s\n    }}", quoted(publish), quoted(subscribe))
			}
		}
		line("  ]\n}")
	}
	return out.String()
}

func (e export) kind() string {
	if e.stream {
		return "stream"
	}
	return "service"
}

// quoted lists subjects, which are made of tokens and so need no escapes.
func quoted(items []string) string { return `["` + strings.Join(items, `", "`) + `"]` }
