package cli

import (
	"context"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/ehrshare/ehrshare/client"
	"github.com/ehrshare/ehrshare/internal/text/words"
	"github.com/ehrshare/ehrshare/schema"
)

func (a *app) awaitReencryption(ctx context.Context) error {
	return a.withBar("Re-encrypting", func() error { return a.client.WaitReencrypted(ctx) })
}

func (a *app) statusCommand() *cobra.Command {
	var wait bool
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Show the version, the services, re-encryption and who holds what",
		Long: `Show what the ledger says, which services answer, and how far the cloud has come.
The ledger needs only the broker. If the ca, gm or cloud is down, the rest is
still shown, and the exit status is 4. It is 1 if the cloud is behind the ledger,
if re-encryption is short of room on the broker, or if it has not moved for a
minute, or for --timeout if that is longer.`,
		Example:           "  ehrshare status\n  ehrshare status --wait --json",
		Args:              takes(0, 0),
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if wait {
				if err := a.awaitReencryption(cmd.Context()); err != nil {
					return err
				}
			}
			status, err := a.client.Status(cmd.Context())
			if status != nil {
				a.describeStatus(status)
			}
			return err
		},
	}
	cmd.Flags().BoolVar(&wait, "wait", false, "first wait until every record is re-encrypted")
	return cmd
}

func (a *app) describeStatus(s *client.Status) {
	emit(&a.printer, s)
	a.table(statusRows(s))
	held := map[string][]string{}
	for _, right := range s.Rights {
		held[right.Institution] = append(held[right.Institution], right.Function)
	}
	if institutions := namesWithRole(s.Parties, schema.RoleInstitution); len(institutions) > 0 {
		a.say("")
		rows := [][]string{{"INSTITUTION", "HOLDS"}}
		for _, name := range institutions {
			rows = append(rows, []string{name, list(held[name])})
		}
		a.table(rows)
	}
}

func namesWithRole(parties []client.Party, role schema.Role) (names []string) {
	for _, p := range parties {
		if p.Role == role {
			names = append(names, p.Name)
		}
	}
	return names
}

func statusRows(s *client.Status) [][]string {
	rows := [][]string{
		{"deployment", s.Deployment},
		{"version", fmt.Sprint(s.Version)},
		{"guard", describeGuard(s.Strict)},
		{"services", list(each(s.Services, describeService))},
	}
	rows = append(rows, cloudRows(s.Cloud)...)
	rows = append(rows, []string{"holders", list(namesWithRole(s.Parties, schema.RoleHolder))})
	return append(rows, []string{"functions", list(s.Functions)})
}

func describeService(s client.Service) string {
	text := s.Name + " DOWN"
	if s.Up {
		text = s.Name + " up"
	}
	if s.Standbys > 0 {
		text += fmt.Sprintf(" (%d on standby)", s.Standbys)
	}
	return text
}

// cloudRows describes the stored records and their re-encryption. cloud is nil if it is down.
func cloudRows(cloud *schema.CloudStatus) [][]string {
	if cloud == nil {
		return [][]string{{"records", "unknown without the cloud"}}
	}
	rows := [][]string{
		{"records", fmt.Sprintf("%d in %s", cloud.Records, words.Count(cloud.Batches, "batch"))},
		{"re-encryption", describeReencryption(cloud)},
	}
	rows = append(rows, roomRows(cloud.Room)...)
	if cloud.Unpurged > 0 {
		since := formatTime(time.UnixMilli(cloud.UnpurgedSince))
		waiting := fmt.Sprintf("%s still on the broker, since %s; `ehrshare rotate` purges now", words.Count(cloud.Unpurged, "record"), since)
		rows = append(rows, []string{"erased", waiting})
	}
	if cloud.UnpurgedDrafts > 0 {
		waiting := fmt.Sprintf("records may be in %s on the broker; `ehrshare rotate` purges now", words.Count(cloud.UnpurgedDrafts, "unfinished transfer"))
		rows = append(rows, []string{"erased", waiting})
	}
	for _, failing := range cloud.Failing {
		rows = append(rows, []string{"failing", words.Failing(failing)})
	}
	return rows
}

// roomRows describes the room on the broker, and each quota. room is nil if the cloud does not say.
func roomRows(room *schema.Room) [][]string {
	if room == nil {
		return nil
	}
	rows := [][]string{{"room", words.Room(*room)}}
	for _, quota := range room.Quotas {
		rows = append(rows, []string{"quota", fmt.Sprintf("%s uses %s of %s", quota.Holder, words.Bytes(quota.Used), words.Bytes(quota.Limit))})
	}
	return rows
}

func describeReencryption(cloud *schema.CloudStatus) string {
	switch {
	case cloud.Completed < cloud.Version:
		return fmt.Sprintf("under way, with %d of %s behind", cloud.Behind, words.Count(cloud.Batches, "batch"))
	case cloud.Version == 1:
		return "not needed yet"
	default:
		return "complete"
	}
}
