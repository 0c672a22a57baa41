package cli

import (
	"fmt"
	"io"
	"os"
	"strings"
	"unicode/utf8"

	"github.com/ehrshare/ehrshare/client"
	"github.com/ehrshare/ehrshare/internal/text/words"
	"github.com/ehrshare/ehrshare/schema"
	"github.com/spf13/cobra"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// mostListed bounds a file of identifiers well above what one erasure takes.
const mostListed = 32 << 20

func (a *app) eraseCommand() *cobra.Command {
	var e client.Erasure
	var file string
	cmd := &cobra.Command{
		Use:   "erase {ID... | --file FILE | --upload N | --all}",
		Short: "Erase records",
		Long: `Erase a holder's records, all or none. A holder erases its own, and an operator
names the holder. An identifier takes all its rows, and keeps them out of that
holder's later uploads. One that is unknown is an error, and nothing is erased.

Once this returns, the cloud never serves the records. Their bytes go with the
next re-encryption: within a day by default, or at once with "rotate". Results
already computed, and backups, are out of reach.

The first erasure, update or replacement starts a version, and needs every
service to be up.`,
		Example: `  ehrshare erase p-002 --as clinic
  ehrshare erase --file withdrawn.txt --holder clinic
  ehrshare erase --upload 3`,
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: func(cmd *cobra.Command, ids []string) (err error) {
			flags := cmd.Flags()
			if (len(ids) > 0) == (flags.Changed("file") || flags.Changed("upload") || e.All) {
				return invalid("say what to erase with identifiers, --file, --upload or --all, and with only one of them")
			}
			if flags.Changed("upload") && e.Upload < 1 {
				return invalid("uploads count from 1; `ehrshare uploads` lists them")
			}
			e.IDs = ids
			if flags.Changed("file") {
				if e.IDs, err = readIdentifiers(file); err != nil {
					return err
				}
			}
			erased, err := a.client.Erase(cmd.Context(), e)
			if err != nil {
				return err
			}
			if erased.Records == 0 {
				a.say("Nothing to do: %s has no such record left.", erased.Holder)
			} else {
				a.say("Erased %s of %s. The bytes go with the next re-encryption, which `ehrshare rotate` starts now.", words.Count(erased.Records, "record"), erased.Holder)
			}
			emit(&a.printer, erased)
			return nil
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&e.Holder, "holder", "", "the `name` of the holder, for an operator")
	flags.StringVar(&file, "file", "", "a text `file` with an identifier on each line, or - for standard input")
	flags.IntVar(&e.Upload, "upload", 0, "the `number` of an upload, which need not be readable")
	flags.BoolVar(&e.All, "all", false, "erase all of the holder's records")
	cmd.MarkFlagsMutuallyExclusive("file", "upload", "all")
	return cmd
}

// readIdentifiers takes a list as a text editor, PowerShell or a spreadsheet saves it.
func readIdentifiers(path string) (ids []string, err error) {
	file := os.Stdin
	if path != "-" {
		if file, err = os.Open(path); err != nil {
			return nil, invalid("cannot read the list of identifiers: %v", err)
		}
		defer file.Close()
	}
	text, err := io.ReadAll(io.LimitReader(transform.NewReader(file, unicode.BOMOverride(transform.Nop)), mostListed+1))
	if err != nil || len(text) > mostListed || !utf8.Valid(text) {
		return nil, invalid("%s is not a list of identifiers; save it as UTF-8 text, with one on each line", path)
	}
	for line := range strings.FieldsFuncSeq(string(text), func(r rune) bool { return r == '\n' || r == '\r' }) {
		id := strings.TrimSpace(line)
		if len(id) > 1 && id[0] == '"' && id[len(id)-1] == '"' {
			id = strings.ReplaceAll(id[1:len(id)-1], `""`, `"`)
		}
		if id != "" {
			ids = append(ids, id)
		}
	}
	if len(ids) == 0 {
		return nil, invalid("%s has no identifier; put one on each line", path)
	}
	return ids, nil
}

func (a *app) uploadsCommand() *cobra.Command {
	var holder string
	cmd := &cobra.Command{
		Use:   "uploads",
		Short: "List a holder's uploads, what is left of each, and who has read it",
		Long: `List a holder's uploads. An institution counts as a reader if it began a
computation while the upload counted, even one that it narrowed to other records.`,
		Example: "  ehrshare uploads --as clinic\n  ehrshare uploads --holder clinic --json",
		Args:    takes(0, 0), ValidArgsFunction: cobra.NoFileCompletions,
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
			a.table(append([][]string{{"UPLOAD", "STORED", "RECORDS", "ERASED", "READ BY"}}, each(uploads, func(u client.StoredUpload) []string {
				readers := list(each(u.ReadBy, func(r schema.Right) string { return r.Institution + " (" + r.Function + ")" }))
				if u.Pending {
					readers = "pending: repeat the upload, or erase it"
				}
				return []string{fmt.Sprint(u.Upload), stamp(u.Time), fmt.Sprint(u.Records), fmt.Sprint(u.Erased), readers}
			})...))
			return nil
		},
	}
	cmd.Flags().StringVar(&holder, "holder", "", "the `name` of the holder, for an operator or an observer")
	return cmd
}
