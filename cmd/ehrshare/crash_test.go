//go:build linux

package main

import (
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/internal/harness/testrun"
)

const (
	pointerWrite = "$KV.ehrshare_main_pointers."
	catalogWrite = ".cloud.catalog"
)

type stage struct {
	name   string
	points []point
}

var revocationStages = []stage{
	{"stored by the GM, not published", []point{{"gm", ".ledger.version-bumped.", 0}}},
	{"bumped, not broadcast, no update key", []point{{"gm", ".upi-broadcast.", 0}, {"ca", ".commit-key.", 0}}},
	{"update key stored, not announced; institution updating", []point{{"ca", ".update-key-issued.", 0}, {"lab", ".DIRECT.GET.", 1}}},
	{"update key issued, jobs half queued", []point{{"cloud", ".cloud.job", 1}}},
	{"one batch moved, the next copied", []point{{"worker", pointerWrite, 1}}},
	{"all moved, old bucket not deleted", []point{{"cloud", ".STREAM.DELETE.", 0}}},
	// The first two records open the version and hold its update key.
	{"deleted, completion not recorded", []point{{"cloud", catalogWrite, 2}}},
	{"completion recorded, not announced", []point{{"cloud", ".reencryption-completed.", 0}}},
}

// Each holds an upload at its second batch.
var uploadStages = []stage{
	{"sent, not committed", []point{{"clinic", ".commit-batch.", 1}}},
	{"checked, not recorded", []point{{"cloud", catalogWrite, 1}}},
	{"recorded, not acknowledged", []point{{"cloud", ".batch-stored.", 1}}},
}

// someOf keeps a plain `go test` short, by leaving it only some of the victims. CI has them all.
func someOf(victims map[string]string, kept ...string) map[string]string {
	if !testrun.LongWanted() {
		maps.DeleteFunc(victims, func(name, _ string) bool { return !slices.Contains(kept, name) })
	}
	return victims
}

// TestKill gives each victim one deployment, in which it dies by kill -9 at every stage.
func TestKill(t *testing.T) {
	t.Parallel()
	victims := map[string]string{"gm": "gm", "ca": "ca", "cloud": "cloud", "worker": "worker", "institution": "lab", "broker": "broker"}
	side(t, someOf(victims, "cloud"), func(t *testing.T, victim string) {
		s := openSite(t)
		s.start("lab")
		s.exact("stay")
		crash := func() {
			s.kill(victim)
			s.release()
			s.start(victim)
		}
		bumps := s.spawn("watch", "--kind=version-bumped")

		version := uint64(1)
		for _, stage := range revocationStages {
			t.Log("revocation:", stage.name)
			key := s.keepKey()
			// The operator's command dies too, so that nobody repeats the request.
			s.reach(stage.points, "revoke", "lab", "risk").kill()
			crash()
			version++
			bumps.await(t, &bumps.stdout, fmt.Sprintf("version %d:", version))
			s.revoked(version, key)
			s.run("grant", "lab", "risk")
		}

		for _, stage := range uploadStages {
			t.Log("upload:", stage.name)
			upload, acknowledged := s.table(2*s.batchRecords + 1)
			uploader := s.reach(stage.points, upload...)
			crash()
			uploader.ends(t, 0)
			acknowledged()
		}
		// What was acknowledged outlives one more crash, and one more revocation.
		crash()
		key := s.keepKey()
		s.run("revoke", "lab", "risk")
		s.revoked(version+1, key)
		s.run("audit")
	})
}

func killedUploaderResumes(t *testing.T) {
	s := openSite(t)
	for _, stage := range uploadStages {
		upload, acknowledged := s.table(2*s.batchRecords + 1)
		s.running["clinic"] = s.reach(stage.points, upload...)
		s.kill("clinic")
		s.release()
		receipt := decode[struct{ Records, Repeated int }](s, upload...)
		require.Equal(t, 2*s.batchRecords+1, receipt.Records, stage.name)
		require.Contains(t, []int{s.batchRecords, 2 * s.batchRecords}, receipt.Repeated, stage.name)
		acknowledged()
	}

	// Nor does a revocation between the two runs double anything.
	key := s.keepKey()
	upload, acknowledged := s.table(s.batchRecords + 1)
	s.running["clinic"] = s.reach(uploadStages[0].points, upload...)
	s.kill("clinic")
	s.release()
	s.run("revoke", "lab", "risk")
	require.Contains(t, s.run(upload...), "an earlier run had stored")
	acknowledged()
	s.revoked(2, key)
}

func stoppedComputeLeavesNoResult(t *testing.T) {
	s := openSite(t)
	compute, lastBatch := []string{"compute", "risk", "--as", "lab", "--out=risk.csv"}, []point{{"lab", ".cloud.read.", 2}}

	p := s.reach(lastBatch, compute...)
	require.NoError(t, p.Process.Signal(syscall.SIGINT))
	p.ends(t, 130)
	s.release()
	left, err := filepath.Glob(filepath.Join(s.dir, "*risk.csv*"))
	require.NoError(t, err)
	require.Empty(t, left)

	s.reach(lastBatch, compute...).kill()
	s.release()
	require.NoFileExists(t, filepath.Join(s.dir, "risk.csv"))

	p = s.reach(lastBatch, compute...)
	s.run("revoke", "lab", "risk")
	s.release()
	require.Contains(t, p.ends(t, 3), "risk.csv was not written")
	require.NoFileExists(t, filepath.Join(s.dir, "risk.csv"))
}

func workersShareTheQueue(t *testing.T) {
	s := openSite(t)
	s.run("enroll", "worker", "second")
	s.proxy("second")
	s.start("second")
	key := s.keepKey()
	// Both hold a job at the same moment. One then dies for good, and the other does its job too.
	s.reach([]point{{"worker", pointerWrite, 0}, {"second", pointerWrite, 0}}, "revoke", "lab", "risk").ends(t, 0)
	require.Contains(t, s.run("status"), "under way, with 3 of 3 batches behind")
	s.kill("worker")
	s.release()
	s.revoked(2, key)
	require.False(t, s.proxies["cloud"].Published(pointerWrite), "the cloud did the workers' job")
}

func sigtermDrains(t *testing.T) {
	s := openSite(t)
	// The cloud answers the request that it is working on, so the upload succeeds with no cloud to resend it to.
	// The upload then asks for a comparison with earlier ones, and goes without it after its timeout.
	upload, acknowledged := s.table(10)
	uploader := s.reach([]point{{"cloud", catalogWrite, 0}}, append(upload, brief)...)
	cloud := s.running["cloud"]
	require.NoError(t, cloud.Process.Signal(syscall.SIGTERM))
	cloud.logs(t, "msg=draining")
	s.release()
	cloud.ends(t, 0)
	require.Contains(t, uploader.ends(t, 0), "could not be compared")
	acknowledged()
	for _, name := range []string{"worker", "gm", "ca", "broker"} {
		s.running[name].terminate(t)
	}

	all := s.spawn("serve", "--json", "--log-level=debug")
	all.logs(t, `"msg":"serving"`)
	s.exact("risk")
	all.terminate(t)
	require.Regexp(t, `(?s)("msg":"drained".*){3}"msg":"Initiating Shutdown`, all.stderr.String(), "the broker must outlast the agents")
}

type scenario = func(*testing.T)

func play(t *testing.T, scenarios map[string]scenario) {
	side(t, scenarios, func(t *testing.T, run scenario) { run(t) })
}

func TestInterruptions(t *testing.T) {
	t.Parallel()
	play(t, map[string]scenario{
		"killed uploader": killedUploaderResumes,
		"stopped compute": stoppedComputeLeavesNoResult,
		"two workers":     workersShareTheQueue,
		"SIGTERM":         sigtermDrains,
	})
}
