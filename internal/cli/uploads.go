package cli

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/ehrshare/ehrshare/client"
	"github.com/ehrshare/ehrshare/schema"
)

func (a *app) uploadsCommand() *cobra.Command {
	var holder string
	cmd := &cobra.Command{
		Use:   "uploads",
		Short: "List a holder's uploads, what is left of each, and who has read it",
		Long: `List a holder's uploads. An institution counts as a reader if it began a
computation while the upload counted, even one that it narrowed to other records.`,
		Example:           "  ehrshare uploads --as clinic\n  ehrshare uploads --holder clinic --json",
		Args:              takes(0, 0),
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: func(cmd *cobra.Command, _ []string) error {
			uploads, err := a.client.Uploads(cmd.Context(), holder)
			if err != nil {
				return err
			}
			emit(&a.printer, map[string][]client.StoredUpload{"uploads": uploads})
			if len(uploads) == 0 {
				a.say("There is no upload yet.")
				return nil
			}
			a.uploadTable(uploads)
			return nil
		},
	}
	cmd.Flags().StringVar(&holder, "holder", "", "the `name` of the holder, for an operator or an observer")
	return cmd
}

func (a *app) uploadTable(uploads []client.StoredUpload) {
	rows := [][]string{{"UPLOAD", "STORED", "RECORDS", "ERASED", "READ BY"}}
	for _, u := range uploads {
		readers := list(each(u.ReadBy, func(r schema.Right) string { return r.Institution + " (" + r.Function + ")" }))
		if u.Pending {
			readers = "pending: repeat the upload, or erase it"
		}
		rows = append(rows, []string{fmt.Sprint(u.Upload), formatTime(u.Time), fmt.Sprint(u.Records), fmt.Sprint(u.Erased), readers})
	}
	a.table(rows)
}
