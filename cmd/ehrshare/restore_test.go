//go:build linux

package main

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/internal/harness/release"
)

// The steps are those of "Backup and restore" in docs/operations.md.
func TestWhoWithdrewSinceABackupStaysOutAfterItsRestore(t *testing.T) {
	t.Parallel()
	s := emptySite(t, "nats")
	for name, text := range map[string]string{
		"january.csv":   "id,age\nsynthetic-1,61\nsynthetic-2,62\n",
		"february.csv":  "id,age\nsynthetic-3,63\nsynthetic-4,64\n",
		"withdrawn.txt": "synthetic-1\nsynthetic-3\n",
	} {
		require.NoError(t, os.WriteFile(filepath.Join(s.dir, name), []byte(text), 0o600))
	}
	serve := func() *process {
		p := s.spawn("serve")
		p.logs(t, "msg=serving")
		return p
	}
	uploadFebruary := func() {
		for _, holder := range []string{"clinic", "hospice"} {
			s.run("upload", "february.csv", "--id", "id", "--as", holder)
		}
	}
	s.run("init", "january.csv", "--id", "id", "--function", "years:age=1")
	services := serve()
	s.run("enroll", "holder", "clinic")
	lab := filepath.Join(s.dir, "lab") // on its own machine, and so not in the backup
	s.run("enroll", "institution", "lab", "--out", lab)
	s.run("enroll", "institution", "insurer")
	s.run("grant", "lab", "years", "--force")
	s.run("grant", "insurer", "years", "--force")
	s.run("upload", "january.csv", "--id", "id", "--as", "clinic")
	services.terminate(t)
	backup := filepath.Join(s.dir, "backup.tar")
	command(t, "tar", "-cf", backup, "-C", s.dir, "deployment")

	services = serve()
	s.run("revoke", "insurer", "years")
	s.run("enroll", "holder", "hospice")
	uploadFebruary()
	s.run("erase", "--file", "withdrawn.txt", "--holder", "clinic")
	s.run("erase", "synthetic-3", "--holder", "hospice")
	before := s.run("compute", "years", "--dir", lab)
	require.Equal(t, "id,years\nsynthetic-2,62\nsynthetic-4,64\nsynthetic-4,64\n", before)
	services.terminate(t)

	require.NoError(t, os.RemoveAll(s.path()))
	command(t, "tar", "-xf", backup, "-C", s.dir)
	serve()
	s.run("revoke", "insurer", "years")
	s.run("enroll", "holder", "hospice")
	s.run("erase", "--file", "withdrawn.txt", "--holder", "clinic", "--allow-unknown")
	s.run("erase", "synthetic-3", "--holder", "hospice", "--allow-unknown")
	s.fails(5, "the ledger is broken", "compute", "years", "--dir", lab)
	state, err := filepath.Glob(filepath.Join(lab, "state", "*"))
	require.NoError(t, err)
	for _, file := range state {
		require.NoError(t, os.Remove(file))
	}
	uploadFebruary()
	s.run("rotate", "--wait")
	require.Equal(t, before, s.run("compute", "years", "--dir", lab))
	s.fails(3, "was revoked", "compute", "years", "--as", "insurer")
	require.ElementsMatch(t, []string{"synthetic-2", "synthetic-4", "synthetic-4"}, identifiersOnBroker(s))
}

func TestRelease2sRowNumbersAreAmbiguousAndItsCloudRefusesAWithdrawalAhead(t *testing.T) {
	released := release.Two.Path(t, "bin", "ehrshare")
	s := openRelease2(t)
	s.run("enroll", "holder", "ward")
	s.run("erase", "synthetic-9", "--holder", "ward", "--allow-unknown")
	for _, table := range []string{"age,sbp\n1,100\n2,100\n", "age,sbp\n3,100\n4,100\n"} {
		require.NoError(t, os.WriteFile(filepath.Join(s.dir, "rows.csv"), []byte(table), 0o600))
		s.spawnProgram(released, "upload", "rows.csv", "--as", "ward").ends(t, 0)
	}
	require.Contains(t, s.spawnProgram(released, "erase", "2", "--as", "ward").ends(t, 2), "may be a row number")
	require.Contains(t, s.run("erase", "2", "--upload", "2", "--as", "ward"), "Erased 1 record")

	s.running["all"].terminate(t)
	s.spawn("serve", "broker").logs(t, "msg=serving")
	require.Contains(t, s.spawnProgram(released, "serve", "cloud").ends(t, 5), "from a later release")
}
