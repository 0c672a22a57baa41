// Package sweep runs a scenario with each combination of some variables' values, and sets the totals side by side.
package sweep

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/ehrshare/ehrshare/internal/harness/metrics"
	"github.com/ehrshare/ehrshare/internal/harness/report"
	"github.com/ehrshare/ehrshare/internal/harness/sim"
	"github.com/ehrshare/ehrshare/internal/harness/sim/scenario"
	"github.com/ehrshare/ehrshare/internal/system/atomicfile"
	"github.com/ehrshare/ehrshare/internal/text/words"
)

const (
	tableFile, reportFile, plotFolder = "sweep.csv", "report.html", "plots"
	maxRuns                           = 10_000
)

// Run plays the scenario at path, one run at a time so that none slows another. Every combination
// is checked before the first starts. The files in Options.Out are whole after each run.
func Run(ctx context.Context, path string, variables []report.Variable, repeats int, o sim.Options) error {
	combinations, err := combine(variables, repeats, o)
	if err != nil {
		return sim.BadInput(err)
	}
	s := report.Sweep{Variables: variables, Planned: len(combinations) * repeats}
	for _, values := range combinations {
		name, err := scenario.Check(ctx, path, set(o, variables, values))
		if err != nil {
			return fmt.Errorf("%w (with %s)", err, describe(variables, values))
		}
		s.Name = cmp.Or(s.Name, name)
	}
	if err := claim(o.Out); err != nil {
		return sim.BadInput(err)
	}
	fmt.Fprintf(o.Stdout, "%s: %s\n", s.Name, words.Count(s.Planned, "run"))
	failed := 0
	// Repeats go round, so that a machine which slows down does not favour the first values.
	for i := range s.Planned {
		run := report.SweptRun{Values: combinations[i%len(combinations)], Repeat: i/len(combinations) + 1, Folder: fmt.Sprintf("run-%0*d", len(strconv.Itoa(s.Planned)), i+1)}
		outcome := play(ctx, path, &run, set(o, variables, run.Values))
		if ctx.Err() != nil {
			return fmt.Errorf("interrupted after %d of %s, which are in %s", i, words.Count(s.Planned, "run"), o.Out)
		}
		if s.Runs = append(s.Runs, run); !run.Held {
			failed++
		}
		fmt.Fprintf(o.Stdout, "%s  %s, repeat %d: %s\n", run.Folder, describe(variables, run.Values), run.Repeat, outcome)
		if err := write(o.Out, s); err != nil {
			return err
		}
	}
	fmt.Fprintf(o.Stdout, "%d of %s held.\nThe report is %s\n", s.Planned-failed, words.Count(s.Planned, "run"), filepath.Join(o.Out, reportFile))
	if failed > 0 {
		return fmt.Errorf("%d of %s failed; each has a report in its folder", failed, words.Count(s.Planned, "run"))
	}
	return nil
}

// combine lists each choice of values, with the last variable changing fastest.
func combine(variables []report.Variable, repeats int, o sim.Options) ([][]string, error) {
	combinations, taken := [][]string{nil}, heading(nil)
	for _, v := range variables {
		_, fixed := o.Vars[v.Name]
		switch {
		case fixed:
			return nil, fmt.Errorf("%q is given to both --set and --vary; keep one", v.Name)
		case slices.Contains(taken, v.Name):
			return nil, fmt.Errorf("%s would have two columns named %q; vary a variable once, and name none like a total", tableFile, v.Name)
		case len(slices.Compact(slices.Sorted(slices.Values(v.Values)))) < len(v.Values) || slices.Contains(v.Values, ""):
			return nil, fmt.Errorf("--vary %s has a value twice, or an empty one; list each once, and use --repeat", v.Name)
		case len(combinations)*len(v.Values) > maxRuns:
			return nil, fmt.Errorf("a sweep has at most %d runs; try fewer values", maxRuns)
		}
		var longer [][]string
		for _, values := range combinations {
			for _, value := range v.Values {
				longer = append(longer, append(slices.Clip(values), value))
			}
		}
		combinations, taken = longer, append(taken, v.Name)
	}
	if most := maxRuns / len(combinations); repeats < 1 || repeats > most {
		return nil, fmt.Errorf("--repeat is from 1 to %d with these values", most)
	}
	return combinations, nil
}

func set(o sim.Options, variables []report.Variable, values []string) sim.Options {
	vars := map[string]string{}
	maps.Copy(vars, o.Vars)
	for i, v := range variables {
		vars[v.Name] = values[i]
	}
	o.Vars = vars
	return o
}

func describe(variables []report.Variable, values []string) string {
	var parts []string
	for i, v := range variables {
		parts = append(parts, v.Name+"="+values[i])
	}
	return cmp.Or(strings.Join(parts, " "), "the scenario's own values")
}

// claim refuses the folder of an earlier sweep, which may have taken hours.
func claim(folder string) error {
	if _, err := os.Stat(filepath.Join(folder, tableFile)); err == nil {
		return fmt.Errorf("%s has the results of a sweep, which are never overwritten; give --out a new folder, or delete this one", folder)
	}
	if err := os.MkdirAll(filepath.Join(folder, plotFolder), 0o755); err != nil {
		return fmt.Errorf("cannot write to %s: %w; give --out another folder", folder, err)
	}
	return nil
}

// play fills in a run's figures, and returns its line of output.
func play(ctx context.Context, path string, run *report.SweptRun, o sim.Options) (outcome string) {
	run.Figures = metrics.Totals{}.Figures()
	for i := range run.Figures { // one that never starts has measured nothing
		run.Figures[i].Text = ""
	}
	summarise := o.Summarise
	o.Out, o.Stdout, o.Stderr = filepath.Join(o.Out, run.Folder), io.Discard, io.Discard
	o.Summarise = func(s sim.Summary) {
		run.Figures, outcome = s.Totals.Figures(), fmt.Sprintf("held, in %.1f s", s.Totals.Seconds)
		if summarise != nil {
			summarise(s)
		}
	}
	if err := scenario.Run(ctx, path, o); err != nil {
		return "FAILED: " + err.Error()
	}
	run.Held = true
	return outcome
}

func heading(variables []report.Variable) (names []string) {
	for _, v := range variables {
		names = append(names, v.Name)
	}
	names = append(names, "repeat", "held")
	for _, f := range (metrics.Totals{}).Figures() {
		names = append(names, f.Key)
	}
	return append(names, "folder")
}

func write(folder string, s report.Sweep) error {
	file := func(name string, fill func(io.Writer) error) error {
		return atomicfile.Write(filepath.Join(folder, name), 0o666, fill)
	}
	err := errors.Join(file(reportFile, func(w io.Writer) error { return report.WriteSweep(w, s) }), file(tableFile, func(w io.Writer) error {
		err := metrics.WriteRow(w, heading(s.Variables))
		for _, run := range s.Runs {
			cells := append(slices.Clone(run.Values), strconv.Itoa(run.Repeat), strconv.FormatBool(run.Held))
			for _, f := range run.Figures {
				cells = append(cells, f.Text)
			}
			err = cmp.Or(err, metrics.WriteRow(w, append(cells, run.Folder)))
		}
		return err
	}))
	if err != nil || len(s.Runs) < s.Planned {
		return err
	}
	for _, plot := range s.Plots() { // a variable's name is safe in a path
		err = cmp.Or(err, os.WriteFile(filepath.Join(folder, plotFolder, plot.Key+"-by-"+plot.Variable+".svg"), []byte(plot.File()), 0o666))
	}
	return err
}
