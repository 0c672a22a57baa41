package cli

import (
	"io"
	"os"
	"strings"
	"unicode/utf8"

	"github.com/spf13/cobra"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/ehrshare/ehrshare/client"
	"github.com/ehrshare/ehrshare/internal/text/words"
)

// maxListBytes is the largest file of identifiers that is read. It is well above
// what one erasure can take.
const maxListBytes = 32 << 20

func (a *app) eraseCommand() *cobra.Command {
	var e client.Erasure
	var file string
	cmd := &cobra.Command{
		Use:   "erase {ID... | --file FILE | --upload N | --all}",
		Short: "Erase records",
		Long: `Erase a holder's records, all or none. A holder erases its own, and an operator
names the holder. An identifier takes all its rows, and keeps them out of that
holder's later uploads. One that is unknown is an error, and nothing is erased.
With --allow-unknown it is kept out all the same, as is needed after a restore.

Records that were uploaded without --id have row numbers, which are never kept
out of later uploads. If more than one upload has the number, add --upload.

Once this returns, the cloud never serves the records. Their bytes go with the
next re-encryption: within a day by default, or at once with "rotate". Results
already computed, and backups, are out of reach.

The first erasure, update or replacement starts a version, and needs every
service to be up.`,
		Example: `  ehrshare erase p-002 --as clinic
  ehrshare erase --file withdrawn.txt --holder clinic
  ehrshare erase --file withdrawn.txt --allow-unknown
  ehrshare erase --upload 3
  ehrshare erase 17 --upload 3`,
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: func(cmd *cobra.Command, ids []string) (err error) {
			flags := cmd.Flags()
			named := len(ids) > 0 || flags.Changed("file")
			twice := len(ids) > 0 && (flags.Changed("file") || e.All)
			if twice || !named && !flags.Changed("upload") && !e.All {
				return invalid("say what to erase with identifiers, --file, --upload or --all, and with only one of them; only --upload can be added to the first two")
			}
			if flags.Changed("upload") && e.Upload < 1 {
				return invalid("uploads count from 1; `ehrshare uploads` lists them")
			}
			e.IDs = ids
			if flags.Changed("file") {
				e.IDs, err = readIdentifiers(file)
				if err != nil {
					return err
				}
			}
			erased, err := a.client.Erase(cmd.Context(), e)
			if err != nil {
				return err
			}
			a.describeErasure(e, erased)
			emit(&a.printer, erased)
			return nil
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&e.Holder, "holder", "", "the `name` of the holder, for an operator")
	flags.StringVar(&file, "file", "", "a text `file` with an identifier on each line, or - for standard input")
	flags.IntVar(&e.Upload, "upload", 0, "the `number` of an upload, which need not be readable; with identifiers, only those rows of it")
	flags.BoolVar(&e.All, "all", false, "erase all of the holder's records")
	flags.BoolVar(&e.AllowUnknown, "allow-unknown", false, "also keep out of later uploads the identifiers that no record has")
	cmd.MarkFlagsMutuallyExclusive("file", "all")
	cmd.MarkFlagsMutuallyExclusive("upload", "all")
	return cmd
}

func (a *app) describeErasure(e client.Erasure, erased client.Erased) {
	if erased.Records > 0 {
		a.say("Erased %s of %s. The bytes go with the next re-encryption, which `ehrshare rotate` starts now.", words.Count(erased.Records, "record"), erased.Holder)
	}
	if erased.Ahead > 0 {
		a.say("Withdrew %s that no record of %s has. Later uploads leave out any such rows.", words.Count(erased.Ahead, "identifier"), erased.Holder)
	}
	if erased.Records == 0 && erased.Ahead == 0 {
		a.say("Nothing to do: %s has no such record left.", erased.Holder)
	}
	switch {
	case erased.RowNumbers == 0:
	case e.AllowUnknown:
		a.warn("--allow-unknown erases no row by its number, and the list has %s; to erase such a row, give its --upload instead", words.Count(erased.RowNumbers, "row number"))
	default:
		a.tell("note: a row number is not kept out of later uploads, so take the row out of your own file too")
	}
}

// readIdentifiers reads a file with an identifier on each line. It accepts what text
// editors, PowerShell and spreadsheets save: UTF-8, or UTF-16 with a byte-order mark,
// with any line ending, and with or without quotes.
func readIdentifiers(path string) (ids []string, err error) {
	file := os.Stdin
	if path != "-" {
		file, err = os.Open(path)
		if err != nil {
			return nil, invalid("cannot read the list of identifiers: %v", err)
		}
		defer file.Close()
	}
	decoded := transform.NewReader(file, unicode.BOMOverride(transform.Nop))
	text, err := io.ReadAll(io.LimitReader(decoded, maxListBytes+1))
	if err != nil || len(text) > maxListBytes || !utf8.Valid(text) {
		return nil, invalid("%s is not a list of identifiers; save it as UTF-8 text, with one on each line", path)
	}
	isLineEnd := func(r rune) bool { return r == '\n' || r == '\r' }
	for line := range strings.FieldsFuncSeq(string(text), isLineEnd) {
		id := unquoteCell(strings.TrimSpace(line))
		if id != "" {
			ids = append(ids, id)
		}
	}
	if len(ids) == 0 {
		return nil, invalid("%s has no identifier; put one on each line", path)
	}
	return ids, nil
}

// unquoteCell takes off the quotes that a CSV file may put around a cell.
func unquoteCell(cell string) string {
	if len(cell) > 1 && cell[0] == '"' && cell[len(cell)-1] == '"' {
		return strings.ReplaceAll(cell[1:len(cell)-1], `""`, `"`)
	}
	return cell
}
