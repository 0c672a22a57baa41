//go:build linux

package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"
	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/internal/harness/keptkey"
	"github.com/ehrshare/ehrshare/internal/harness/release"
	"github.com/ehrshare/ehrshare/schema"
)

func command(t *testing.T, name string, args ...string) {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), name, args...)
	cmd.Stdout, cmd.Stderr, cmd.WaitDelay = t.Output(), t.Output(), patience
	require.NoError(t, cmd.Run())
}

func TestWhatRelease1StoredOpensWhole(t *testing.T) {
	t.Parallel()
	side(t, map[string]func(*site){
		"before the update key": func(s *site) {
			command(s.t, "tar", "-xzf", "testdata/release1/deployment.tar.gz", "-C", s.dir)
		},
		"with jobs in the queue": func(s *site) {
			command(s.t, "bash", "testdata/release1/make.sh", release.Path(s.t, "bin", "ehrshare"), s.url, s.path(), "ca")
		},
	}, func(t *testing.T, unpack func(*site)) {
		s := emptySite(t, "nats")
		unpack(s)
		revoked, err := keptkey.CopyKey(s.folder("lab"), "risk")
		require.NoError(t, err)
		behind, err := keptkey.CopyKey(s.folder("registry"), "stay")
		require.NoError(t, err)
		require.Equal(t, []uint64{2, 1}, []uint64{revoked.Version(), behind.Version()})

		s.start("all")
		s.denied()
		require.Equal(t, schema.CloudStatus{Holdings: schema.Holdings{Batches: 3, Records: 4}, Version: 3, Completed: 3}, settledCloud(s))
		require.Equal(t, "id,stay\nsynthetic-1,-9.5\nsynthetic-2,-18.25\nsynthetic-3,-4\nsynthetic-4,-10\n", s.run("compute", "stay", "--as", "registry"))
		require.Contains(t, s.run("audit", "--as", "auditor", "--institution", "lab"), "the study has ended")

		// The holder knows its earlier uploads, and the CA and the GM still have their secrets.
		require.NoError(t, os.WriteFile(filepath.Join(s.dir, "again.csv"), []byte("id,age,sbp\nsynthetic-3,77,162\n"), 0o600))
		require.Contains(t, s.run("upload", "again.csv", "--id", "id"), "Nothing to do")
		s.run("grant", "insurer", "risk")
		s.run("revoke", "registry", "stay", "--wait")
		require.Equal(t, "id,risk\nsynthetic-1,2.42\nsynthetic-2,1.01\nsynthetic-3,3.32\nsynthetic-4,1.4\n", s.run("compute", "risk", "--as", "insurer"))
	})
}

// Each release's own dialogues, in which `serve` is today's and every other command is the release's.
func TestTheReleasesCommandsWorkWithTodaysServices(t *testing.T) {
	t.Parallel()
	today, err := exec.LookPath("ehrshare")
	require.NoError(t, err)
	for _, r := range release.All {
		t.Run(string(r), func(t *testing.T) {
			t.Parallel()
			released := r.Path(t, "bin", "ehrshare")
			bin := t.TempDir()
			script := fmt.Sprintf("#!/bin/sh\n[ \"$1\" = serve ] && exec %q \"$@\"\nexec %q \"$@\"\n", today, released)
			writeProgram(t, filepath.Join(bin, "ehrshare"), script)
			runScripts(t, r.Path(t, "cmd", "ehrshare", "testdata"), func(env *testscript.Env) {
				env.Setenv("PATH", bin+string(os.PathListSeparator)+env.Getenv("PATH"))
			})
		})
	}
}

// writeProgram holds off forks while the file is open. A parallel test's child would inherit
// the open file for a moment, in which running the program fails with "text file busy".
func writeProgram(t *testing.T, path, script string) {
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	require.NoError(t, os.WriteFile(path, []byte(script), 0o700))
}
