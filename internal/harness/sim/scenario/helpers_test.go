package scenario

import (
	"encoding/csv"
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/internal/harness/sim"
)

// preamble ends on line 7, so that the first step that a test adds is on line 8.
const preamble = `data: {id: id}
functions:
  sum: {weights: {a: 1, b: 0.1}, intercept: -3}
  other: {weights: {b: 2, c: -0.25}}
steps:
  - upload: {holder: clinic, file: t.csv}
  - grant: {institution: lab, function: sum}
`

const table = "id,a,b,c\nx,1,0.2,4\n=y,-2.5,30,0\nx,0,0,1\n"

// mostOutages lets a run end even if the machine is too slow to finish a step between two outages.
const mostOutages = 4

// trial is one run of a scenario in a folder of its own.
type trial struct {
	t           *testing.T
	out, output string
	err         error
}

// play runs a scenario beside t.csv, and beside any further files, given as a name and a text each.
func play(t *testing.T, o sim.Options, text string, files ...string) trial {
	t.Helper()
	folder := t.TempDir()
	files = append([]string{"s.yaml", text, "t.csv", table}, files...)
	for i := 0; i < len(files); i += 2 {
		require.NoError(t, os.WriteFile(filepath.Join(folder, files[i]), []byte(files[i+1]), 0o600))
	}
	var output strings.Builder
	o.Out, o.Stdout = filepath.Join(folder, "out"), &output
	s, err := open(t.Context(), filepath.Join(folder, "s.yaml"), o)
	if err == nil {
		defer s.close()
		for _, a := range s.agents {
			if a.Offline != nil {
				a.Offline.most = mostOutages
			}
		}
		err = s.run(t.Context(), o)
	}
	return trial{t, o.Out, output.String(), err}
}

func (r trial) held(phrases ...string) trial {
	r.t.Helper()
	require.NoError(r.t, r.err, r.output)
	for _, phrase := range phrases {
		require.Contains(r.t, r.output, phrase)
	}
	return r
}

func (r trial) file(name string) string {
	r.t.Helper()
	text, err := os.ReadFile(filepath.Join(r.out, name))
	require.NoError(r.t, err)
	return string(text)
}

func (r trial) rows(name string) [][]string {
	r.t.Helper()
	rows, err := csv.NewReader(strings.NewReader(r.file(name))).ReadAll()
	require.NoError(r.t, err)
	return rows
}

func (r trial) eventKinds() (kinds []string) {
	r.t.Helper()
	for line := range strings.Lines(r.file("events.jsonl")) {
		var event struct{ Kind string }
		require.NoError(r.t, json.Unmarshal([]byte(line), &event))
		kinds = append(kinds, event.Kind)
	}
	return kinds
}
