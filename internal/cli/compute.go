package cli

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/ehrshare/ehrshare/client"
	"github.com/ehrshare/ehrshare/internal/text/words"
	"github.com/ehrshare/ehrshare/schema"
)

type computeResult struct {
	Function   string `json:"function"`
	Records    int64  `json:"records"`
	File       string `json:"file"`
	ErrorBound string `json:"error_bound,omitempty"`
	Precision  string `json:"precision,omitempty"`
	computeSummary
}

// computeSummary is what compute reports about a run as a whole, beside its results.
type computeSummary struct {
	Cursor  string                `json:"cursor,omitempty"`  // the --since of the next run
	Shared  int                   `json:"shared,omitempty"`  // identifiers that more than one holder uses
	Skipped int64                 `json:"skipped,omitempty"` // records that --skip-damaged left out
	Damaged []client.DamagedBatch `json:"damaged,omitempty"` // the batches of those records
}

// recordResult is one line of compute --json.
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
prints the cursor for the next run of that function and --holder. Batches that
--skip-damaged leaves out come with a later run, once they can be read.

If any of its records are erased or replaced meanwhile, --out starts again.
Standard output cannot, and the exit status is 4.`,
		Example:           "  ehrshare compute risk --as lab\n  ehrshare compute risk --dir /var/lib/ehrshare/lab --out risk.csv\n  ehrshare compute risk --holder clinic --since 0 --with upload",
		Args:              takes(1, 1),
		ValidArgsFunction: a.completeFrom(a.heldFunctionNames),
		RunE: func(cmd *cobra.Command, args []string) error {
			ctx, stop := interruptible(cmd.Context())
			defer stop()
			err := a.compute(ctx, args[0], out, options)
			if _, damaged := errors.AsType[*client.DamagedBatch](err); damaged {
				return adviseOnDamagedBatch(err)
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

// adviseOnDamagedBatch adds the next step to the error about a batch. That depends on
// whether the store has lost the batch, or its holder uploaded impossible values.
func adviseOnDamagedBatch(err error) error {
	if errors.Is(err, schema.ErrDamaged) {
		return fmt.Errorf("%w; have an operator run `ehrshare verify`, and use --skip-damaged for the other records", err)
	}
	return fmt.Errorf("%w; tell that holder, and use --skip-damaged for the other records", err)
}

func (a *app) compute(ctx context.Context, function, out string, options client.ComputeOptions) error {
	if namesFile(out) {
		return a.computeToFile(ctx, function, out, options)
	}
	return a.computeToStdout(ctx, function, options)
}

// computeToFile writes the results to a file, and starts again if records change meanwhile.
func (a *app) computeToFile(ctx context.Context, function, path string, options client.ComputeOptions) error {
	return a.client.ComputeWith(ctx, function, options, func(c *client.Computation) error {
		writeCSV := func(w io.Writer) error { return c.WriteCSV(ctx, w, nil) }
		err := a.withBar("Computing", func() error { return writeAtomically(path, 0o600, writeCSV) })
		if err != nil {
			return err
		}
		summary := a.summarize(c)
		written := c.Records - summary.Skipped
		a.say("Wrote %s to %s. They are %s.", words.Count(written, "result"), path, describeAccuracy(c.Function.ErrorBound))
		emit(&a.printer, computeResult{
			Function:       function,
			Records:        written,
			File:           path,
			ErrorBound:     c.Function.ErrorBound,
			Precision:      c.Function.Precision,
			computeSummary: summary,
		})
		return nil
	})
}

// computeToStdout prints the results as they come, and so cannot start again.
func (a *app) computeToStdout(ctx context.Context, function string, options client.ComputeOptions) error {
	c, err := a.client.OpenComputation(ctx, function, options)
	if err != nil {
		return err
	}
	defer c.Close()
	if isRegularFile(a.stdout) {
		err = a.withBar("Computing", func() error { return a.printResults(ctx, c) })
	} else { // the results may be going to the terminal, where a bar would garble them
		err = a.printResults(ctx, c)
	}
	if err != nil {
		return err
	}
	summary := a.summarize(c)
	worthPrinting := summary.Cursor != "" || summary.Shared > 0 || summary.Skipped > 0
	if a.json && worthPrinting {
		a.noteWriteErr(writeJSON(a.stderr, summary))
	}
	return nil
}

// summarize prints the warnings and the cursor of a finished computation, and returns them for JSON.
func (a *app) summarize(c *client.Computation) computeSummary {
	summary := computeSummary{Cursor: c.Cursor, Shared: c.Shared, Damaged: c.Skipped}
	for _, d := range c.Skipped {
		summary.Skipped += int64(d.Records)
		a.warn("%v", &d)
	}
	if summary.Skipped > 0 {
		a.warn("left out %d of %s", summary.Skipped, words.Count(c.Records, "record"))
	}
	if c.Shared > 0 {
		a.warn("more than one holder has records under %s; --with holder tells them apart", words.Count(c.Shared, "identifier"))
	}
	if c.Cursor != "" {
		a.tell("Next time: --since %s", c.Cursor)
	}
	return summary
}

func (a *app) printResults(ctx context.Context, c *client.Computation) error {
	if a.json {
		return writeJSONResults(ctx, a.stdout, c)
	}
	// Identifiers come from other parties, so they are escaped, even for a pipe:
	// its output often reaches a terminal.
	escaped := false
	err := c.WriteCSV(ctx, a.stdout, func(text string) string {
		safe := escapeControls(text)
		escaped = escaped || safe != text
		return safe
	})
	if escaped {
		a.tell("note: control characters in identifiers were escaped; --out and --json keep them as uploaded")
	}
	if c.Function.ErrorBound != "" {
		a.tell("note: %s", whyInexact(c.Function))
	}
	return err
}

func writeJSONResults(ctx context.Context, to io.Writer, c *client.Computation) error {
	w := bufio.NewWriter(to)
	for result, err := range c.Results(ctx) {
		if err != nil {
			return err
		}
		if err := writeJSON(w, recordResult{result, c.Function.ErrorBound}); err != nil {
			return err
		}
	}
	return w.Flush()
}
