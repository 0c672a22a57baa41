// Package release finds the earlier releases, for the tests that run them beside today's code.
package release

import (
	"os"
	"path/filepath"
	"testing"
)

// Release names a release's folder among those that .ci/release builds.
type Release string

// The releases, which .ci/release also lists.
const (
	One Release = "release1"
	Two Release = "release2"
)

// All has every release, oldest first.
var All = []Release{One, Two}

// Path joins parts to the folder that holds the release's source and, under bin,
// its ehrshare command. The test is skipped unless EHRSHARE_RELEASE is set.
func (r Release) Path(t testing.TB, parts ...string) string {
	t.Helper()
	root := os.Getenv("EHRSHARE_RELEASE")
	if root == "" {
		t.Skipf("needs %s: export EHRSHARE_RELEASE=$(.ci/release)", r)
	}
	folder := filepath.Join(root, string(r))
	if _, err := os.Stat(folder); err != nil {
		t.Fatalf("%v; export EHRSHARE_RELEASE=$(.ci/release) again", err)
	}
	return filepath.Join(folder, filepath.Join(parts...))
}

// Path is the Path of release 1.
func Path(t testing.TB, parts ...string) string {
	t.Helper()
	return One.Path(t, parts...)
}
