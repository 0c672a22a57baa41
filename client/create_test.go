package client_test

import (
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/client"
	"github.com/ehrshare/ehrshare/dataset"
	"github.com/ehrshare/ehrshare/internal/harness/release"
	"github.com/ehrshare/ehrshare/schema"
	"github.com/ehrshare/ehrshare/scheme/ring"
)

// A function is exact if its integer weights are within the bound, so the same
// columns and no lower bound keep exact every function that the release does.
func TestPlansHoldAllThatTheReleasesDo(t *testing.T) {
	t.Parallel()
	released, rng := release.Path(t, "bin", "ehrshare"), rand.New(rand.NewPCG(1, 2))
	for round := range 6 {
		var names, cells, terms []string
		weights := map[string]string{}
		for i := range 1 + rng.IntN(1<<(1+round%6)) {
			name, weight := fmt.Sprint("c", i), fmt.Sprintf("%.*f", 1+rng.IntN(12), 0.1+rng.Float64())
			names, cells = append(names, name), append(cells, fmt.Sprintf("%de%d", 1+rng.IntN(9999), -rng.IntN(4)))
			terms, weights[name] = append(terms, name+"="+weight), weight
		}
		dir, rows := t.TempDir(), []int{1, 1, 16384}[round%3]
		spec := client.Spec{Samples: []string{filepath.Join(dir, "sample.csv")}}
		require.NoError(t, os.WriteFile(spec.Samples[0], []byte(strings.Join(names, ",")+"\n"+strings.Repeat(strings.Join(cells, ",")+"\n", rows)), 0o600))
		args := []string{"init", spec.Samples[0], "--dir", filepath.Join(dir, "then")}
		if rng.IntN(2) == 0 {
			args = append(args, "--function", "f:"+strings.Join(terms, ","))
			spec.Functions = []client.NamedDefinition{{Name: "f", Definition: dataset.Definition{Weights: weights}}}
		}
		out, err := exec.CommandContext(t.Context(), released, args...).CombinedOutput()
		require.NoError(t, err, "%s", out)
		then := must(own(t, client.Config{Dir: filepath.Join(dir, "then")}).Deployment())
		now := must(own(t, client.Config{Dir: filepath.Join(dir, "now")}).Create(spec))

		require.Equal(t, then.Columns, now.Columns, cells)
		require.GreaterOrEqual(t, now.Scheme.Limits().MaxWeight.Cmp(must(ring.Load(then.Parameters)).Limits().MaxWeight), 0, cells)
	}
}

func bytesIn(t *testing.T, dir string) (total int64) {
	require.NoError(t, filepath.WalkDir(dir, func(_ string, entry fs.DirEntry, err error) error {
		if err == nil && entry.Type().IsRegular() {
			total += must(entry.Info()).Size()
		}
		return err
	}))
	return total
}

func TestCreateSaysWhatARevocationKeepsOnDisk(t *testing.T) {
	t.Parallel()
	dir, ctx := t.TempDir(), t.Context()
	c := own(t, client.Config{Dir: dir, URL: unusedURL(t)})
	created := must(c.Create(client.Spec{Samples: []string{"testdata/synthetic.csv"}, Data: dataset.Options{ID: "patient"}}))
	server := must(c.Serve(ctx, client.ServeOptions{}))
	must(c.Enroll(ctx, schema.RoleInstitution, "lab"))
	must(c.Enroll(ctx, schema.RoleInstitution, "insurer"))
	must(c.Define(ctx, "risk", dataset.Definition{Weights: map[string]string{"age": "0.04", "sbp": "0.02"}}))
	must(c.Grant(ctx, "lab", "risk"))
	must(c.Grant(ctx, "insurer", "risk"))
	require.NoError(t, server.Close())
	before := bytesIn(t, dir)

	server = must(c.Serve(ctx, client.ServeOptions{}))
	must(c.Revoke(ctx, "insurer", "risk"))
	require.NoError(t, c.WaitReencrypted(ctx))
	require.NoError(t, server.Close())
	rest := bytesIn(t, dir) - before - created.RevocationBytes - created.BroadcastBytes
	assert.Positive(t, rest)
	assert.Less(t, rest, int64(10_000), "the rest is events, and the broker's own record of each message")
}
