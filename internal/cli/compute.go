package cli

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/ehrshare/ehrshare/client"
	"github.com/ehrshare/ehrshare/internal/text/words"
	"github.com/ehrshare/ehrshare/schema"
	"github.com/spf13/cobra"
)

type computeResult struct {
	Function   string `json:"function"`
	Records    int64  `json:"records"`
	File       string `json:"file"`
	ErrorBound string `json:"error_bound,omitempty"`
	Precision  string `json:"precision,omitempty"`
	remarks
}

// remarks is what a computation has to say beside its results.
type remarks struct {
	Cursor string `json:"cursor,omitempty"`
	Shared int    `json:"shared,omitempty"` // identifiers
	// These are what --skip-damaged left out.
	Skipped int64                 `json:"skipped,omitempty"` // records
	Damaged []client.DamagedBatch `json:"damaged,omitempty"`
}

type recordResult struct {
	client.Result
	ErrorBound string `json:"error_bound,omitempty"`
}

func (a *app) computeCommand() *cobra.Command {
	var out string
	var options client.ComputeOptions
	cmd := &cobra.Command{
		Use:   "compute FUNCTION",
		Short: "Compute a function on every record",
		Long: `Compute a function as an institution that holds it, and write one result for each
record, in upload order, as CSV. The file of --out appears only when it is
complete. Standard output is complete only if the exit status is 0.

A result that the function cannot give is an error, which names the holder and
the upload.

With --since, the output is what has changed since an earlier run: the records
removed, by batch and slot, and those added. Start with --since 0; each run
prints the cursor for the next.

If records are erased or replaced meanwhile, --out starts again. Standard output
cannot, and the exit status is 4.`,
		Example: "  ehrshare compute risk --as lab\n  ehrshare compute risk --dir /var/lib/ehrshare/lab --out risk.csv\n  ehrshare compute risk --holder clinic --since 0 --with upload",
		Args:    takes(1, 1), ValidArgsFunction: a.completeFrom(a.heldNames),
		RunE: func(cmd *cobra.Command, args []string) error {
			ctx, stop := interruptible(cmd.Context())
			defer stop()
			err := a.compute(ctx, args[0], out, options)
			if _, damaged := errors.AsType[*client.DamagedBatch](err); damaged && errors.Is(err, schema.ErrDamaged) {
				return fmt.Errorf("%w; have an operator run `ehrshare verify`, and use --skip-damaged for the other records", err)
			} else if damaged {
				return fmt.Errorf("%w; tell that holder, and use --skip-damaged for the other records", err)
			}
			if err != nil && ctx.Err() != nil {
				return fmt.Errorf("interrupted: %w", ctx.Err())
			}
			return err
		},
	}
	cmd.Flags().StringVarP(&out, "out", "o", "", "the CSV `file` to write (default: standard output)")
	cmd.Flags().BoolVar(&options.SkipDamaged, "skip-damaged", false, "leave out the batches that are lost or have impossible results, and count them")
	cmd.Flags().StringVar(&options.Holder, "holder", "", "only the records of the holder of this `name`")
	cmd.Flags().StringVar(&options.Since, "since", "", "only what has changed since the run that printed this `cursor`; 0 is the start")
	cmd.Flags().StringSliceVar(&options.With, "with", nil, "further `columns`: holder, upload, batch, slot")
	return cmd
}

func (a *app) compute(ctx context.Context, function, out string, options client.ComputeOptions) error {
	if out != "" && out != "-" {
		return a.client.ComputeWith(ctx, function, options, func(c *client.Computation) error {
			if err := a.withBar("Computing", func() error {
				return writeWhole(out, 0o600, func(w io.Writer) error { return c.WriteCSV(ctx, w, nil) })
			}); err != nil {
				return err
			}
			said := a.remark(c)
			written := c.Records - said.Skipped
			a.say("Wrote %s to %s. They are %s.", words.Count(written, "result"), out, precision(c.Function.ErrorBound))
			emit(&a.printer, computeResult{function, written, out, c.Function.ErrorBound, c.Function.Precision, said})
			return nil
		})
	}
	c, err := a.client.OpenComputation(ctx, function, options)
	if err != nil {
		return err
	}
	defer c.Close()
	if isFile(a.stdout) {
		err = a.withBar("Computing", func() error { return a.printResults(ctx, c) })
	} else { // results are likely to land on the screen that a bar would be drawn on
		err = a.printResults(ctx, c)
	}
	if err != nil {
		return err
	}
	if said := a.remark(c); a.json && (said.Cursor != "" || said.Shared > 0 || said.Skipped > 0) {
		a.check(writeJSON(a.stderr, said))
	}
	return nil
}

func (a *app) remark(c *client.Computation) remarks {
	said := remarks{Cursor: c.Cursor, Shared: c.Shared, Damaged: c.Skipped}
	for _, d := range c.Skipped {
		said.Skipped += int64(d.Records)
		a.warn("%v", &d)
	}
	if said.Skipped > 0 {
		a.warn("left out %d of %s", said.Skipped, words.Count(c.Records, "record"))
	}
	if c.Shared > 0 {
		a.warn("more than one holder has records under %s; --with holder tells them apart", words.Count(c.Shared, "identifier"))
	}
	if c.Cursor != "" {
		a.tell("Next time: --since %s", c.Cursor)
	}
	return said
}

func (a *app) printResults(ctx context.Context, c *client.Computation) error {
	if a.json {
		return writeLines(ctx, a.stdout, c)
	}
	// Identifiers come from other parties, and a pipe often ends at a terminal.
	escaped := false
	err := c.WriteCSV(ctx, a.stdout, func(text string) string {
		safe := plain(text)
		escaped = escaped || safe != text
		return safe
	})
	if escaped {
		a.tell("note: control characters in identifiers were escaped; --out and --json keep them as uploaded")
	}
	if c.Function.ErrorBound != "" {
		a.tell("note: %s", inexact(c.Function))
	}
	return err
}

func isFile(w io.Writer) bool {
	file, ok := w.(*os.File)
	if !ok {
		return false
	}
	info, err := file.Stat()
	return err == nil && info.Mode().IsRegular()
}

func writeLines(ctx context.Context, to io.Writer, c *client.Computation) error {
	w := bufio.NewWriter(to)
	for result, err := range c.Results(ctx) {
		if err == nil {
			err = writeJSON(w, recordResult{result, c.Function.ErrorBound})
		}
		if err != nil {
			return err
		}
	}
	return w.Flush()
}
