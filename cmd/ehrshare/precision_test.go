//go:build linux

package main

import (
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/agents"
	"github.com/ehrshare/ehrshare/agents/mi"
	"github.com/ehrshare/ehrshare/client"
	"github.com/ehrshare/ehrshare/dataset"
	"github.com/ehrshare/ehrshare/internal/harness/decoder"
	"github.com/ehrshare/ehrshare/internal/harness/release"
)

// released starts a command of release 1.
func (s *site) released(args ...string) *process {
	s.t.Helper()
	return s.spawnProgram(release.Path(s.t, "bin", "ehrshare"), args...)
}

var noisyFunction = []string{"function", "add", "noisy", "age=0.0412345678", "sbp=0.0198765432", "pulse=-0.0101010101", "--precision=0.01"}

func TestTheReleaseCannotUndoAPrecision(t *testing.T) {
	t.Parallel()
	release.Path(t)
	s := newSite(t, "nats")
	s.start("broker", "ca", "gm")
	cloud := s.released("serve", "cloud")
	s.populate()
	s.exact("risk") // today's compute, from whole batches

	// While a service of the release runs, nothing that it would ignore can be used.
	s.fails(4, "newer than release 1", append(noisyFunction, brief)...)
	require.NotContains(t, s.run("watch", "--stored"), "closed")
	cloud.terminate(t)
	s.start("cloud")
	s.run(noisyFunction...)
	s.run("enroll", "institution", "university")
	s.run("grant", "university", "noisy")
	require.Len(t, strings.Fields(s.run("compute", "noisy", "--as", "university")), 1+len(s.stored))

	old := s.released("compute", "noisy", "--as", "university")
	require.Contains(t, old.ends(t, 3), "upgrade ehrshare")
	require.LessOrEqual(t, len(strings.Fields(old.stdout.String())), 1, "at most the header")
	s.released("audit").ends(t, 0)
	for _, service := range []string{"ca", "gm", "cloud"} {
		s.running[service].terminate(t)
		require.Contains(t, s.released("serve", service).ends(t, 1), "upgrade it")
	}
}

func TestTheReleaseCannotServeAStrictDeployment(t *testing.T) {
	t.Parallel()
	release.Path(t)
	require.Contains(t, newSite(t, "nats", "--strict").released("serve").ends(t, 1), "upgrade it")
}

func TestClosingSurvivesAKilledGM(t *testing.T) {
	t.Parallel()
	s := openSite(t)
	strict := s.reach([]point{{"gm", "reads-closed", 0}}, "strict")
	strict.kill()
	s.kill("gm")
	s.release()
	s.start("gm")
	watch := s.spawn("watch", "--kind=version-bumped")
	watch.await(t, &watch.stdout, "version 2: gm revoked nothing")
	s.run("strict")
	s.settled(2)
	s.exact("risk")
}

// The logistic model of the Pima table, with the digits that R prints, through the real commands.
func TestAPublicModelGivesNoRecordAwayAtItsPrecision(t *testing.T) {
	t.Parallel()
	folder := os.Getenv("EHRSHARE_TEST_DATA")
	if folder == "" {
		t.Skip("EHRSHARE_TEST_DATA names no folder of public tables")
	}
	table, model := filepath.Join(folder, "pima-indians-diabetes.csv"), filepath.Join(folder, "pima_logistic.csv")
	formula, err := dataset.Definition{File: model}.Load("risk")
	require.NoError(t, err)
	var names []string
	for _, term := range formula.Terms {
		names = append(names, term.Column)
	}
	options := dataset.Options{Header: append(names, "outcome")}
	header := "--header=" + strings.Join(options.Header, ",")

	s := emptySite(t, "nats")
	columns := decode[client.Created](s, "init", table, header, "--strict", "--function-file=exact:"+model).Columns
	s.start("all")
	s.run("enroll", "holder", "clinic")
	s.run("upload", table, header)
	s.run("function", "add", "risk", "--file", model, "--precision=0.01")
	source, err := dataset.Open(table, options)
	require.NoError(t, err)
	defer source.Close()
	checked, err := source.Check(columns)
	require.NoError(t, err)
	var records [][]int64
	for record, err := range checked.Records() {
		require.NoError(t, err)
		records = append(records, record.Values)
	}

	decoded := func(function string, grant ...string) (count int) {
		s.run("enroll", "institution", function)
		s.run(append([]string{"grant", function, function}, grant...)...)
		in, err := mi.Start(t.Context(), agents.Config{Dir: s.folder(function), URL: s.url})
		require.NoError(t, err)
		defer in.Close()
		computation, err := in.Compute(t.Context(), function)
		require.NoError(t, err)
		d, err := decoder.New(decoder.Survey(records), computation.Function)
		require.NoError(t, err)
		row := 0
		for result, err := range computation.Results(t.Context()) {
			require.NoError(t, err)
			guess, err := d.Decode(result.Sum)
			require.NoError(t, err)
			if d.Recovered(guess, records[row]) {
				count++
			}
			row++
		}
		require.Equal(t, 768, row)
		t.Logf("%s: %d of %d records decoded", function, count, row)
		return count
	}
	require.Greater(t, decoded("exact", "--force"), 700)
	require.Zero(t, decoded("risk"))
	s.fails(3, "decode a patient's .* with a precision", "grant", "risk", "exact")

	exact, noisy := strings.Fields(s.run("compute", "exact", "--as", "exact")), strings.Fields(s.run("compute", "risk", "--as", "risk"))
	value := func(line string) float64 {
		number, err := strconv.ParseFloat(line[strings.IndexByte(line, ',')+1:], 64)
		require.NoError(t, err)
		return number
	}
	for row := 1; row <= len(records); row++ {
		require.InDelta(t, value(exact[row]), value(noisy[row]), 0.01)
	}
}
