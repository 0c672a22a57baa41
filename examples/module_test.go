package examples

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Another module cannot import anything under internal, so this shows that the exported API is enough.
func TestFromAnotherModule(t *testing.T) {
	t.Parallel()
	const module = "github.com/ehrshare/ehrshare"
	root, err := filepath.Abs("..")
	check(t, err)
	mod, modErr := os.ReadFile("../go.mod")
	sum, sumErr := os.ReadFile("../go.sum")
	source, err := os.ReadFile("testdata/own-module/revocation_test.go")
	check(t, errors.Join(modErr, sumErr, err))

	// It asks for the same versions as this module, so that the module cache has them all.
	mine := strings.Replace(string(mod), "module "+module, "module example.com/mine", 1) +
		fmt.Sprintf("\nrequire %s v0.0.0\nreplace %[1]s => %q\n", module, root)
	dir := t.TempDir()
	for name, data := range map[string][]byte{"go.mod": []byte(mine), "go.sum": sum, "revocation_test.go": source} {
		check(t, os.WriteFile(filepath.Join(dir, name), data, 0o600))
	}
	cmd := exec.CommandContext(t.Context(), "go", "test", "-count=1", "-v", "-vet=off", ".")
	cmd.Dir, cmd.Env = dir, append(os.Environ(), "GOPROXY=off", "GOWORK=off")
	out, err := cmd.CombinedOutput()
	if err != nil || !strings.Contains(string(out), "--- PASS: TestRevocation") || !strings.Contains(string(out), "--- PASS: TestConsumer") {
		t.Errorf("%v\n%s", err, out)
	}

	_, test, _ := strings.Cut(string(source), "func TestRevocation")
	test, _, _ = strings.Cut(test, "\n}\n")
	if lines := strings.Count(test, "\n") + 2; lines >= 25 {
		t.Errorf("a full revocation test takes %d lines", lines)
	}
}
