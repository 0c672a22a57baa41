//go:build linux

package main

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/agents"
	"github.com/ehrshare/ehrshare/internal/catalog"
	"github.com/ehrshare/ehrshare/internal/harness/keptkey"
	"github.com/ehrshare/ehrshare/internal/harness/release"
	"github.com/ehrshare/ehrshare/internal/party"
)

// export writes a month's table, with two batches, and returns what compute should make of it.
func (s *site) export(month int) (file string, results []string) {
	csv := []byte("id,age,sbp,pulse\n")
	for i := range s.batchRecords + 1 {
		p := patient{1_000_000 + i, month, i % 300, 0}
		csv, results = fmt.Appendf(csv, "%d,%d,%d,0\n", p.id, p.age, p.sbp), append(results, fmt.Sprintf("%d,%d", p.id, scores["risk"](p)))
	}
	file = fmt.Sprint("month-", month, ".csv")
	require.NoError(s.t, os.WriteFile(filepath.Join(s.dir, file), csv, 0o600))
	return file, results
}

// results goes through a file, so that a change which lands late only makes compute start again.
func (s *site) results() []string {
	s.t.Helper()
	s.run("compute", "risk", "--as", "lab", "--out=risk.csv")
	text, err := os.ReadFile(filepath.Join(s.dir, "risk.csv"))
	require.NoError(s.t, err)
	return strings.Fields(string(text))[1:]
}

// A change has taken effect at the last of its stages, and at none before the last but one.
var (
	closingStages = []stage{
		{"reads closed, no version yet", []point{{"gm", ".ledger.version-bumped.", 0}}},
	}
	pendingStages = []stage{
		{"half sent", []point{{"clinic", ".commit-part.", 1}}},
		{"second part checked, not recorded", []point{{"cloud", catalogWrite, 1}}},
		{"all pending", []point{{"clinic", ".cloud.finish.", 0}}},
		{"planned, not recorded", []point{{"cloud", catalogWrite, 2}}},
		{"recorded, not acknowledged", []point{{"cloud", ".records-changed.", 0}}},
	}
	erasureStages = []stage{
		{"asked", []point{{"clinic", ".cloud.erase.", 0}}},
		{"planned, not recorded", []point{{"cloud", catalogWrite, 0}}},
		{"recorded, not acknowledged", []point{{"cloud", ".records-changed.", 0}}},
	}
)

func TestKillDuringAChange(t *testing.T) {
	t.Parallel()
	side(t, someOf(map[string]string{"holder": "", "cloud": "cloud", "broker": "broker"}, "cloud"), func(t *testing.T, victim string) {
		s := openSite(t)
		old := s.results()
		// The holder's command dies every time, so that nobody repeats the request before the state is seen.
		interrupt := func(stages []stage, i int, want []string, args ...string) {
			t.Log(args, stages[i].name)
			s.running["clinic"] = s.reach(stages[i].points, args...)
			s.kill("clinic")
			if victim != "" {
				s.kill(victim)
			}
			s.release()
			if victim != "" {
				s.start(victim)
			}
			got := s.results()
			require.True(t, slices.Equal(got, old) || slices.Equal(got, want), "a mix of the old state and the new")
			if last := len(stages) - 1; last > 0 && i != last-1 {
				require.Equal(t, i == last, slices.Equal(got, want))
			}
			s.run(args...)
			require.True(t, slices.Equal(s.results(), want), "the same command finishes the job")
			old = want
		}

		first, month := slices.Clone(old), 1
		file, exported := s.export(month)
		interrupt(closingStages, 0, slices.Concat(first, exported), "upload", file, "--id=id", "--update", "--as", "clinic")
		s.run("status", "--wait") // so that only a change writes to the catalog from here on
		for _, how := range []string{"--update", "--replace"} {
			for i := range pendingStages {
				month++
				file, exported = s.export(month)
				if how == "--update" {
					exported = slices.Concat(first, exported)
				}
				interrupt(pendingStages, i, exported, "upload", file, "--id=id", how, "--as", "clinic")
			}
		}
		for i := range erasureStages {
			// The first time, these are in different batches.
			ids := []string{old[0][:7], old[len(old)-1][:7]}
			interrupt(erasureStages, i, old[1:len(old)-1], "erase", ids[0], ids[1], "--as", "clinic")
		}
		s.run("rotate", "--wait")
		require.True(t, slices.Equal(s.results(), old))
		s.run("verify")
	})
}

func TestTheReleasesServicesRefuseAChangedDeploymentAndItsConsumersReadOn(t *testing.T) {
	t.Parallel()
	released := release.Path(t, "bin", "ehrshare")
	side(t, map[string][]string{
		"erase":  {"erase", "1", "--as", "clinic"},
		"remove": {"remove", "clinic"},
		"retire": {"function", "retire", "stay"},
	}, func(t *testing.T, change []string) {
		s := openSite(t)
		s.run(change...)
		for _, args := range [][]string{{"watch", "--stored"}, {"audit"}} {
			p := s.spawnProgram(released, args...)
			p.ends(t, 0)
			require.NotContains(t, p.stderr.String(), "rejected")
			require.Contains(t, p.stdout.String(), "lab")
		}
		require.Eventually(t, func() bool { return party.Fenced(s.path("broker")) }, patience, 10*time.Millisecond)
		for _, name := range []string{"ca", "gm", "cloud", "broker"} {
			s.running[name].terminate(t)
			require.Regexp(t, "upgrade it|lock: is a directory", s.spawnProgram(released, serveArgs(name)...).ends(t, 1), name)
		}
		s.start("broker")
		s.fails(6, "in use", "serve", "broker", "--listen=127.0.0.1:0")
	})
}

func TestNoChangeIsMadeWhileAServiceOfTheReleaseRuns(t *testing.T) {
	t.Parallel()
	released := release.Path(t, "bin", "ehrshare")
	side(t, map[string]string{"ca": "ca", "gm": "gm", "cloud": "cloud", "broker": "broker"}, func(t *testing.T, name string) {
		s := openSite(t)
		s.running[name].terminate(t)
		s.running[name] = s.spawnProgram(released, serveArgs(name)...)
		s.running[name].logs(t, "msg=serving")
		erase, remove := s.spawn("erase", "1", "--as", "clinic", brief), s.spawn("remove", "lab", brief)
		for _, p := range []*process{erase, remove} {
			require.Contains(t, p.ends(t, 4), "newer than release 1")
		}
		s.exact("risk")
	})
}

func TestAWorkerOfTheReleaseGetsNoJobOnceARecordIsErased(t *testing.T) {
	t.Parallel()
	released := release.Path(t, "bin", "ehrshare")
	s := openSite(t)
	s.running["worker"].terminate(t)
	s.spawnProgram(released, serveArgs("worker")...).logs(t, "msg=serving")
	s.run("strict")
	s.run("status", "--wait") // so it does work
	s.run("erase", "1", "--as", "clinic")

	s.reach([]point{{"cloud", ".cloud.job", 2}}, "rotate").ends(t, 0)
	s.release()
	require.Contains(t, s.run("status"), "3 of 3 batches behind")
	s.run("enroll", "worker", "second")
	s.proxy("second")
	s.start("second")
	s.run("status", "--wait")

	storage, err := keptkey.OpenStorage(t.Context(), agents.Config{Dir: s.folder("cloud")})
	require.NoError(t, err)
	defer storage.Close()
	for batch, err := range storage.Batches(t.Context()) {
		require.NoError(t, err)
		require.NotContains(t, batch.IDs, "1")
		pointer, err := storage.Store.Locate(t.Context(), batch.Number, catalog.Location{})
		require.NoError(t, err)
		require.True(t, strings.HasPrefix(pointer.Name, "second."), pointer.Name)
	}
}
