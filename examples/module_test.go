package examples

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/internal/harness/release"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// testAsModule runs the tests of a folder in a module of its own. That cannot
// import anything under internal, so it shows that the exported API is enough.
func testAsModule(t *testing.T, source string, tests ...string) {
	t.Helper()
	const module = "github.com/ehrshare/ehrshare"
	root, err := filepath.Abs("..")
	check(t, err)
	mod, modErr := os.ReadFile("../go.mod")
	sum, sumErr := os.ReadFile("../go.sum")
	dir := t.TempDir()
	check(t, errors.Join(modErr, sumErr, os.CopyFS(dir, os.DirFS(source))))

	// It asks for the same versions as this module, so that the module cache has them all.
	mine := strings.Replace(string(mod), "module "+module, "module example.com/mine", 1) +
		fmt.Sprintf("\nrequire %s v0.0.0\nreplace %[1]s => %q\n", module, root)
	for name, data := range map[string][]byte{"go.mod": []byte(mine), "go.sum": sum} {
		check(t, os.WriteFile(filepath.Join(dir, name), data, 0o600))
	}
	cmd := exec.CommandContext(t.Context(), "go", "test", "-count=1", "-v", "-vet=off", ".")
	cmd.Dir = dir
	cmd.Env = append(os.Environ(), "GOPROXY=off", "GOWORK=off")
	out, err := cmd.CombinedOutput()
	for _, test := range tests {
		if err != nil || !strings.Contains(string(out), "--- PASS: "+test) {
			t.Fatalf("%s: %v\n%s", test, err, out)
		}
	}
}

func TestFromAnotherModule(t *testing.T) {
	t.Parallel()
	testAsModule(t, "testdata/own-module", "TestRevocation", "TestConsumer")
}

func TestAnApplicationOfItsOwn(t *testing.T) {
	t.Parallel()
	testAsModule(t, "testdata/own-application", "TestApplication")
}

// Release 2 has this module too, word for word.
func TestAModuleWrittenAgainstRelease1(t *testing.T) {
	t.Parallel()
	testAsModule(t, release.One.Path(t, "examples", "testdata", "own-module"), "TestRevocation", "TestConsumer")
}

func TestAnApplicationWrittenAgainstRelease2(t *testing.T) {
	t.Parallel()
	testAsModule(t, release.Two.Path(t, "examples", "testdata", "own-application"), "TestApplication")
}

func TestTheClientExampleOfRelease2(t *testing.T) {
	t.Parallel()
	example, err := os.ReadFile(release.Two.Path(t, "client", "example_test.go"))
	check(t, err)
	source := t.TempDir()
	check(t, os.WriteFile(filepath.Join(source, "example_test.go"), example, 0o600))
	check(t, os.CopyFS(filepath.Join(source, "testdata"), os.DirFS(release.Two.Path(t, "client", "testdata"))))
	testAsModule(t, source, "Example")
}

// recipe is the first block of shell commands under a heading of docs/client.md.
// Only the checkout's path is changed: under any other path, its packages would all be compiled again.
func recipe(t *testing.T, heading string) string {
	t.Helper()
	page, err := os.ReadFile("../docs/client.md")
	check(t, err)
	_, section, _ := strings.Cut(string(page), "# "+heading+"\n")
	section, _, _ = strings.Cut(section, "\n#")
	_, block, found := strings.Cut(section, "```sh\n")
	require.True(t, found, "docs/client.md has no commands under %q", heading)
	block, _, _ = strings.Cut(block, "```")
	return strings.ReplaceAll(block, "../ehrshare", `"$CHECKOUT"`)
}

// shell returns the output of commands that must succeed in dir. They have
// the module cache and no network, and install into dir/bin.
func shell(t *testing.T, dir, script string) string {
	t.Helper()
	checkout, err := filepath.Abs("..")
	check(t, err)
	cmd := exec.CommandContext(t.Context(), "sh", "-ec", script)
	cmd.Dir = dir
	cmd.Env = append(os.Environ(), "CHECKOUT="+checkout, "GOBIN="+filepath.Join(dir, "bin"), "GOPROXY=off", "GOSUMDB=off", "GOWORK=off")
	out, err := cmd.CombinedOutput()
	require.NoError(t, err, "%s\n%s", script, out)
	return string(out)
}

// needModulesForTidy downloads what `go mod tidy` reads and no build does: the modules that
// the dependencies' own tests import. With -diff, it changes nothing in the checkout.
func needModulesForTidy(t *testing.T) {
	t.Helper()
	out, err := exec.CommandContext(t.Context(), "go", "mod", "tidy", "-C", "..", "-diff").CombinedOutput()
	if err != nil && os.Getenv("EHRSHARE_REQUIRE_TOOLS") != "1" {
		t.Skipf("this needs `go mod tidy` to succeed in the checkout, and to find nothing to change: %v\n%s", err, out)
	}
	require.NoError(t, err, "%s", out)
}

func TestTheCommandsInstallFromOutsideTheCheckout(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	shell(t, dir, recipe(t, "Installing the commands"))
	require.Contains(t, shell(t, dir, "bin/ehrshare --help"), "enroll")
	require.Contains(t, shell(t, dir, "bin/sim --help"), "random")
}

func TestANewModuleCanDependOnTheCheckout(t *testing.T) {
	t.Parallel()
	needModulesForTidy(t)
	dir := t.TempDir()
	shell(t, dir, "go mod init example.com/mine")
	shell(t, dir, recipe(t, "Depending on the module"))

	// The program comes after the recipe, as it does for one who starts from nothing.
	check(t, os.CopyFS(dir, os.DirFS("testdata/own-application")))
	require.Contains(t, shell(t, dir, "go test -count=1 -v -vet=off ."), "--- PASS: TestApplication")
	require.Contains(t, shell(t, dir, recipe(t, "The command in your module")), "enroll")
	require.FileExists(t, filepath.Join(dir, "bin", "ehrshare"))
}
