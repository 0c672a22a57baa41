//go:build linux

package main

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/agents"
	"github.com/ehrshare/ehrshare/client"
	"github.com/ehrshare/ehrshare/internal/harness/keptkey"
	"github.com/ehrshare/ehrshare/schema"
)

// These tests open a deployment that release 2 stored. testdata/release2/make.sh says what it holds.

// What release 2 itself answered on that deployment.
const (
	release2Stay = `id,stay
synthetic-1,-9.5
synthetic-4,-10
synthetic-5,22.35
synthetic-6,-20
synthetic-7,-10.25
`
	// Without the noise, these would be 58.2299, 47.095, 68.5851, 37.6205 and 55.0172.
	release2Risk = `{"id":"synthetic-1","value":"58.23","error_bound":"1.1"}
{"id":"synthetic-4","value":"47.09","error_bound":"1.1"}
{"id":"synthetic-5","value":"68.92","error_bound":"1.1"}
{"id":"synthetic-6","value":"37.96","error_bound":"1.1"}
{"id":"synthetic-7","value":"55.03","error_bound":"1.1"}
`
	release2EarlierCursor = "2-1-fcb67c85" // from before synthetic-3 withdrew
	release2LastCursor    = "4-2-fd2c6b9b"
	release2ErasedAt      = 1798139416194 // when synthetic-3 withdrew, in Unix milliseconds
)

// Values of serve's --purge-within. By default, the date would decide whether the stored erasure is due.
const (
	purgeNever  = "876000h"
	purgeAtOnce = "1ms"
)

// openRelease2 unpacks the deployment and serves it, for a parallel test.
func openRelease2(t *testing.T) *site {
	t.Parallel()
	s := emptySite(t, "nats")
	command(t, "tar", "-xzf", "testdata/release2/deployment.tar.gz", "-C", s.dir)
	serveRelease2(s, purgeNever)
	return s
}

func serveRelease2(s *site, purgeWithin string) {
	s.running["all"] = s.spawn("serve", "--purge-within", purgeWithin)
	s.running["all"].logs(s.t, "msg=serving")
}

// identifiersOnBroker lists the identifiers in the stored batches, whether or not the cloud would serve them.
func identifiersOnBroker(s *site) []string {
	storage, err := keptkey.OpenStorage(s.t.Context(), agents.Config{Dir: s.folder("cloud"), URL: s.url})
	require.NoError(s.t, err)
	defer storage.Close()
	var ids []string
	for batch, err := range storage.Batches(s.t.Context()) {
		require.NoError(s.t, err)
		ids = append(ids, batch.IDs...)
	}
	return slices.DeleteFunc(ids, func(id string) bool { return id == "" })
}

func TestWhatRelease2StoredOpensWhole(t *testing.T) {
	s := openRelease2(t)
	require.Equal(t, schema.CloudStatus{
		Holdings:      schema.Holdings{Batches: 3, Records: 5},
		Version:       4,
		Completed:     4,
		Uncounted:     1,
		Unpurged:      1,
		UnpurgedSince: release2ErasedAt,
	}, settledCloud(s))
	require.Equal(t, release2Stay, s.run("compute", "stay", "--as", "lab"))
	require.Contains(t, s.run("compute", "stay", "--as", "lab", "--holder", "hospice", "--json"), `"error_bound":"0.025"`, "a cell was rounded")
	s.fails(3, "retired", "grant", "lab", "typo")
	s.run("verify", "--as", "auditor")

	audit := s.run("audit", "--as", "auditor")
	for _, change := range []string{
		"operator retired typo",
		"clinic erased 1 record",
		"operator removed the institution insurer",
		"the bytes of 1 erased record",
		"operator gave the institution lab new keys",
		"operator gave the holder hospice new keys",
		"operator erased 1 record of clinic",
	} {
		require.Contains(t, audit, change)
	}
}

func TestRelease2sNoiseStaysTheSame(t *testing.T) {
	s := openRelease2(t)
	require.Equal(t, release2Risk, s.run("compute", "risk", "--as", "lab", "--json"))

	s.run("enroll", "institution", "university")
	s.run("grant", "university", "risk", "--force")
	s.run("revoke", "lab", "risk", "--wait")
	s.denied()
	require.Equal(t, release2Risk, s.run("compute", "risk", "--as", "university", "--json"))
}

func TestWhoWithdrewUnderRelease2StaysOut(t *testing.T) {
	s := openRelease2(t)
	const table = "id,age,sbp\nsynthetic-2,42,120\nsynthetic-3,78,160\nsynthetic-9,20,100\n"
	require.NoError(t, os.WriteFile(filepath.Join(s.dir, "export.csv"), []byte(table), 0o600))

	upload := decode[client.Upload](s, "upload", "export.csv", "--id", "id", "--as", "clinic")
	require.EqualValues(t, 2, upload.Withdrawn)
	require.Equal(t, release2Stay+"synthetic-9,-30\n", s.run("compute", "stay", "--as", "lab"))
}

func TestRelease2sPendingUpdateCanBeFinished(t *testing.T) {
	s := openRelease2(t)
	upload := decode[client.Upload](s, "upload", "update.csv", "--id", "id", "--update", "--as", "clinic")
	require.Equal(t, 3, upload.Number, "the pending upload's")
	require.EqualValues(t, 2, upload.Repeated, "no row is stored again")
	require.EqualValues(t, 1, upload.Replaced)
	require.Equal(t, `id,stay
synthetic-1,-9.5
synthetic-5,22.35
synthetic-6,-20
synthetic-7,-10.25
synthetic-4,-11
synthetic-8,-23.5
`, s.run("compute", "stay", "--as", "lab"))
}

func TestRelease2sWaitingPurgeFallsDue(t *testing.T) {
	s := openRelease2(t)
	kept := []string{"synthetic-1", "synthetic-4", "synthetic-5", "synthetic-6", "synthetic-7"}
	pending := []string{"synthetic-4", "synthetic-8"}
	require.ElementsMatch(t, slices.Concat(kept, pending, []string{"synthetic-3"}), identifiersOnBroker(s))

	s.running["all"].terminate(t)
	serveRelease2(s, purgeAtOnce)
	watch := s.spawn("watch", "--kind", "reencryption-completed", "--json")
	watch.await(t, &watch.stdout, `"version":5`)

	require.Equal(t, schema.CloudStatus{Holdings: schema.Holdings{Batches: 3, Records: 5}, Version: 5, Completed: 5, Uncounted: 1}, settledCloud(s))
	require.ElementsMatch(t, slices.Concat(kept, pending), identifiersOnBroker(s))
	require.Equal(t, release2Stay, s.run("compute", "stay", "--as", "lab"))
}

func TestFoldersThatRelease2ShutOutStayOut(t *testing.T) {
	s := openRelease2(t)
	// These run at once, because each keeps trying for some seconds.
	for _, refused := range []*process{
		s.spawn("compute", "stay", "--as", "insurer"),
		s.spawn("compute", "stay", "--dir", "old-lab"),
		s.spawn("upload", "update.csv", "--id", "id", "--dir", "old-hospice"),
	} {
		require.Contains(t, refused.ends(t, 3), "does not admit")
	}
	s.fails(3, "never used again", "enroll", "institution", "insurer")

	// The new keys have the rights and the records of the old ones.
	require.Equal(t, release2Stay, s.run("compute", "stay", "--as", "lab"))
	require.Contains(t, s.run("erase", "synthetic-5", "--as", "hospice"), "Erased 1 record")
}

func TestRelease2sCursorsContinue(t *testing.T) {
	s := openRelease2(t)
	const header = "id,stay,batch,slot,change\n"
	since := s.spawn("compute", "stay", "--as", "lab", "--since", release2EarlierCursor)
	_, next, _ := strings.Cut(strings.TrimSpace(since.ends(t, 0)), "--since ")
	require.Regexp(t, "^4-2-[0-9a-f]{8}$", next, "the moment of release2LastCursor")
	require.Equal(t, header, s.run("compute", "stay", "--as", "lab", "--since", next))
	require.Equal(t, header+",,1,3,removed\nsynthetic-6,-20,3,1,added\nsynthetic-7,-10.25,3,2,added\n", since.stdout.String())
	require.Equal(t, header, s.run("compute", "stay", "--as", "lab", "--since", release2LastCursor))

	// The update's batch was stored before the last cursor was given, and counts only after it.
	s.run("upload", "update.csv", "--id", "id", "--update", "--as", "clinic")
	require.Equal(t, header+",,1,4,removed\nsynthetic-4,-11,4,1,added\nsynthetic-8,-23.5,4,2,added\n",
		s.run("compute", "stay", "--as", "lab", "--since", release2LastCursor))
}
