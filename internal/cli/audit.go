package cli

import (
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/ehrshare/ehrshare/client"
	"github.com/ehrshare/ehrshare/internal/text/words"
)

// parsePeriod reads the value of --at, and returns the first and last instant that
// it covers. A date stands for its whole day and a time for its whole second, so
// that a time copied from the audit's own table finds its row.
func parsePeriod(text string) (from, until time.Time, err error) {
	if day, err := time.Parse(time.DateOnly, text); err == nil {
		return day, day.Add(24*time.Hour - time.Nanosecond), nil
	}
	from, err = time.Parse(time.RFC3339, text)
	if err != nil {
		return from, until, invalid("--at takes a day in UTC, as in 2026-03-01, or a time, as in 2026-03-01T09:30:00+01:00; %q is neither", text)
	}
	if from.Nanosecond() != 0 { // a fraction of a second names one instant
		return from, from, nil
	}
	return from, from.Add(time.Second - time.Nanosecond), nil
}

func (a *app) auditCommand() *cobra.Command {
	var q client.AuditQuery
	var at string
	cmd := &cobra.Command{
		Use:   "audit",
		Short: "Verify the ledger, and show who held which function when",
		Long: `Read every event, verify its signature and the ledger's hash chain, and list each
time for which a right was held, and each change to records, parties and keys.
This needs only the broker. The exit status is 5 if the chain is broken or any
message is lost, forged, altered or out of order.

Two parties that see the same head have the same ledger. Times are the GM's.`,
		Example: `  ehrshare audit
  ehrshare audit --function risk --at 2026-03-01
  ehrshare audit --institution lab --at-version 3 --json`,
		Args:              takes(0, 0),
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			if cmd.Flags().Changed("at-version") && q.Version == 0 {
				return invalid("versions count from 1")
			}
			if cmd.Flags().Changed("at") {
				q.From, q.Until, err = parsePeriod(at)
				if err != nil {
					return err
				}
			}
			audit, err := a.client.Audit(cmd.Context(), q)
			if audit != nil {
				a.describeAudit(audit)
			}
			return err
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&q.Institution, "institution", "", "only the rights of the institution of this `name`")
	flags.StringVar(&q.Function, "function", "", "only the rights to the function of this `name`")
	flags.StringVar(&at, "at", "", "only the rights held at this `time` (RFC 3339), or during this day (UTC)")
	flags.Uint64Var(&q.Version, "at-version", 0, "only the rights held during this `version`")
	_ = cmd.RegisterFlagCompletionFunc("institution", a.completeFrom(institutionNames))
	_ = cmd.RegisterFlagCompletionFunc("function", a.completeFrom(functionNames))
	return cmd
}

func (a *app) describeAudit(audit *client.Audit) {
	emit(&a.printer, audit)
	a.say("Verified the signatures of %s, and the ledger's chain up to entry %d, whose hash is", words.Count(audit.Events, "event"), audit.Entries)
	a.say("%s", audit.Head)
	a.describeFaults(audit.Rejected, audit.Lost)
	a.say("")
	if len(audit.Tenures) == 0 {
		a.say("No such right was held.")
	} else {
		a.tenureTable(audit.Tenures)
	}
	if len(audit.Changes) > 0 {
		a.say("")
		rows := [][]string{{"TIME", "CHANGE"}}
		for _, event := range audit.Changes {
			rows = append(rows, []string{formatTime(event.Time), event.Summary()})
		}
		a.table(rows)
	}
}

func (a *app) describeFaults(rejected []client.Rejection, lost []client.Gap) {
	for _, r := range rejected {
		a.say("REJECTED the message at position %d: %s", r.Position, r.Problem)
	}
	for _, gap := range lost {
		a.say("LOST %s, from position %d", words.Count(int(gap.Last-gap.First+1), "event"), gap.First)
	}
}

func (a *app) tenureTable(tenures []client.Tenure) {
	rows := [][]string{{"INSTITUTION", "FUNCTION", "GRANTED", "REVOKED", "REASON"}}
	for _, t := range tenures {
		row := []string{t.Institution, t.Function, describeMoment(t.Granted)}
		if t.Revoked == nil {
			row = append(row, "still held", "")
		} else {
			row = append(row, describeMoment(*t.Revoked), t.Revoked.Reason)
		}
		rows = append(rows, row)
	}
	a.table(rows)
}

func describeMoment(m client.Moment) string {
	text := fmt.Sprintf("%s v%d by %s", formatTime(m.Time), m.Version, m.By)
	if m.Forced {
		text += " (forced)"
	}
	return text
}
