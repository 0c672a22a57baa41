package cli

import (
	"context"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/ehrshare/ehrshare/client"
	"github.com/ehrshare/ehrshare/dataset"
	"github.com/ehrshare/ehrshare/internal/text/words"
	"github.com/ehrshare/ehrshare/schema"
)

func (a *app) uploadCommand() *cobra.Command {
	var table client.Table
	var update, replace bool
	cmd := &cobra.Command{
		Use:   "upload FILE",
		Short: "Encrypt a table and store it in the cloud",
		Long: `Encrypt a table as a holder, and store it. FILE is delimited text, gzip, .xlsx,
a VCF, a PLINK .bed or .raw, the folder of a FHIR bulk export, or - for standard
input. It is checked whole before any of it is stored.

Only the deployment's columns leave this machine, encrypted, and the --id
column, which is not: the cloud and the institutions see it.

An upload is known by its records and their labels. Running it again finishes
what was interrupted and doubles nothing. A file with one row changed or added
is a new upload, all of whose rows are stored beside the earlier ones. For a new
export or a correction, use --replace or --update, which take effect all at once.

Rows whose identifiers have been erased are left out. Without --id, rows are
labelled by number, and no erasure or update of another upload touches them.`,
		Example: `  ehrshare upload patients.csv --id patient --as clinic
  ehrshare upload february.csv --id patient --update
  ehrshare upload export.xlsx --sheet 2025 --missing skip
  psql --csv -c 'table visits' | ehrshare upload - --dir /var/lib/ehrshare/clinic`,
		Args: takes(1, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			table.File = args[0]
			if update {
				table.How = schema.EditUpdate
			} else if replace {
				table.How = schema.EditReplace
			}
			return a.upload(cmd.Context(), table)
		},
	}
	cmd.Flags().StringVar(&table.Again, "again", "", "store the same records once more, as the copy with this `label`")
	cmd.Flags().BoolVar(&update, "update", false, "put the rows in the place of this holder's rows with the same identifiers")
	cmd.Flags().BoolVar(&replace, "replace", false, "make the file all of this holder's records")
	cmd.Flags().BoolVar(&table.AllowErased, "allow-erased", false, "store rows whose identifiers have been erased")
	cmd.MarkFlagsMutuallyExclusive("update", "replace", "again")
	addSettings(cmd, &table.Data)
	return cmd
}

func (a *app) upload(ctx context.Context, table client.Table) error {
	var upload client.Upload
	err := a.withBar("Uploading", func() (err error) {
		upload, err = a.client.Upload(ctx, table)
		return err
	})
	if err != nil {
		return err
	}
	summary := dataset.Summary{Rows: int(upload.Records), Skipped: upload.Skipped, Filled: upload.Filled, Rounded: upload.Rounded}
	source := table.File
	if source == "-" {
		source = "standard input"
	}
	replaces := table.How != "" // --update or --replace
	onlyRepeats := upload.Records > 0 && upload.Repeated >= upload.Records && upload.Replaced == 0
	switch {
	case replaces && !onlyRepeats:
		a.say("Stored %s from %s, in the place of %s.", summary, source, words.Count(upload.Replaced, "record"))
	case replaces:
		a.say("Stored %s from %s, as an earlier run had; no other record is replaced.", summary, source)
	case upload.Repeated == 0:
		a.say("Stored %s from %s.", summary, source)
	case upload.Repeated == upload.Records:
		a.say("Nothing to do: %s has already stored these %s. To store them twice, use --again.", upload.Holder, summary)
	default:
		a.say("Stored %s from %s; an earlier run had stored %d of them.", summary, source, upload.Repeated)
	}
	a.describeOverlap(upload)
	a.describeLeftOut(upload.LeftOut)
	if upload.Numbered {
		a.tell("note: with no --id, results are labelled by row number")
	}
	emit(&a.printer, upload)
	return nil
}

// describeOverlap says how an upload relates to the holder's earlier uploads and erasures.
func (a *app) describeOverlap(u client.Upload) {
	if u.Withdrawn > 0 {
		a.say("Left out %s of erased identifiers; --allow-erased stores them.", words.Count(u.Withdrawn, "row"))
	}
	if u.Erased > 0 {
		a.warn("%d of them have been erased or replaced since, and stay so; --update stores the file anew, and with --allow-erased also the rows that were erased by name", u.Erased)
	}
	if u.Duplicates > 0 {
		a.warn("%s already had records under the identifiers of %d of these rows, and results will have both; "+
			"to keep only this file's, run it again with --update, or with --replace to drop all others too", u.Holder, u.Duplicates)
	}
	if u.Twin > 0 {
		a.warn("a file sent under the old keys of %s is not recognised, and upload %d has as many records; if it is the same, run `ehrshare erase --upload %d`", u.Holder, u.Twin, u.Number)
	}
}

// shownColumns is how many of the columns that an upload left out are named.
const shownColumns = 8

// describeLeftOut names the file's columns that the deployment does not have.
func (a *app) describeLeftOut(columns []string) {
	if len(columns) == 0 {
		return
	}
	shown := columns[:min(len(columns), shownColumns)]
	names := strings.Join(each(shown, strconv.Quote), ", ")
	if more := len(columns) - shownColumns; more > 0 {
		names += " and " + strconv.Itoa(more) + " more, which --json lists"
	}
	a.tell("note: left out %s that the deployment does not have: %s", words.Count(len(columns), "column"), names)
}
