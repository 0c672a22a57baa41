package client_test

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/ehrshare/ehrshare/client"
	"github.com/ehrshare/ehrshare/dataset"
	"github.com/ehrshare/ehrshare/internal/harness/demo"
	"github.com/ehrshare/ehrshare/internal/harness/localnet"
	"github.com/ehrshare/ehrshare/internal/harness/testrun"
	"github.com/ehrshare/ehrshare/schema"
)

func TestMain(m *testing.M) {
	testrun.Tune()
	goleak.VerifyTestMain(m)
}

func populated(t *testing.T) *demo.Deployment {
	d := demo.Start()
	t.Cleanup(d.Close)
	d.Populate()
	return d
}

func own(t *testing.T, cfg client.Config) *client.Client {
	c := client.New(cfg)
	t.Cleanup(func() { require.NoError(t, c.Close()) })
	return c
}

func failure[T any](_ T, err error) error { return err }

func TestEveryErrorCanBeMatched(t *testing.T) {
	t.Parallel()
	d, ctx := populated(t), t.Context()
	c := d.Client
	must(c.Define(ctx, "age", dataset.Definition{Weights: map[string]string{"age": "1"}}))
	badCell := failure(c.Upload(ctx, client.Table{Reader: strings.NewReader("age,sbp\n1,high\n")}))
	cell, found := errors.AsType[*dataset.CellError](badCell)
	require.True(t, found)
	require.Equal(t, "sbp", cell.Column)

	damaged := t.TempDir()
	require.NoError(t, os.WriteFile(filepath.Join(damaged, "deployment.json"), []byte("{"), 0o600))
	stranger := own(t, client.Config{Dir: filepath.Join(t.TempDir(), "stranger"), Timeout: time.Second})
	must(stranger.Keygen(schema.RoleHolder, "stranger", filepath.Join(d.Folder("ca"), "deployment.json")))
	cancelled, cancel := context.WithCancel(ctx)
	cancel()
	closed := client.New(client.Config{Dir: d.Folder("lab")})
	require.NoError(t, closed.Close())
	open := must(c.OpenComputation(ctx, "risk", client.ComputeOptions{}))
	defer open.Close()
	full, err := os.Create(filepath.Join(t.TempDir(), "closed.csv"))
	require.NoError(t, errors.Join(err, full.Close()))

	for _, c := range []struct {
		code      string
		want, got error
	}{
		{"invalid", schema.ErrInvalid, badCell},
		{"invalid", schema.ErrInvalid, failure(c.Upload(ctx, client.Table{File: "absent.csv"}))},
		{"invalid", schema.ErrInvalid, failure(c.Define(ctx, "f", dataset.Definition{Weights: map[string]string{"bmi": "1"}}))},
		{"invalid", schema.ErrInvalid, failure(closed.Functions(ctx))},
		{"invalid", schema.ErrInvalid, failure(closed.Compute(ctx, "risk"))},
		{"not-found", schema.ErrNotFound, failure(c.Grant(ctx, "nobody", "risk"))},
		{"not-found", schema.ErrNotFound, failure(own(t, client.Config{Dir: t.TempDir()}).Status(ctx))},
		{"conflict", schema.ErrConflict, failure(own(t, client.Config{Dir: damaged}).Create(client.Spec{Samples: []string{"testdata/synthetic.csv"}}))},
		{"disclosure", schema.ErrDisclosure, failure(c.Grant(ctx, "lab", "age"))},
		{"denied", schema.ErrDenied, failure(c.Compute(ctx, "age"))},
		{"denied", schema.ErrDenied, failure(c.As("lab").Grant(ctx, "lab", "age"))},
		{"not-held", schema.ErrNotHeld, failure(c.Revoke(ctx, "lab", "age"))},
		{"unauthenticated", schema.ErrUnauthenticated, failure(stranger.Self(ctx))},
		{"unavailable", schema.ErrUnavailable, failure(own(t, client.Config{Dir: d.Folder("lab"), URL: unusedURL(t), Timeout: 50 * time.Millisecond}).Self(ctx))},
		{"damaged", client.ErrDamaged, failure(own(t, client.Config{Dir: damaged}).Deployment())},
		{"locked", client.ErrLocked, failure(own(t, client.Config{Dir: d.Folder("lab"), Timeout: 50 * time.Millisecond}).Compute(ctx, "risk"))},
		{"interrupted", context.Canceled, failure(c.Status(cancelled))},
		{"failed", schema.ErrFailed, open.WriteCSV(ctx, full, nil)},
	} {
		assert.ErrorIs(t, c.got, c.want)
		assert.Equal(t, c.code, client.Code(c.got), c.got)
	}
}

func unusedURL(t *testing.T) string {
	brokers, err := localnet.PlanBrokers(false)
	require.NoError(t, err)
	return brokers.URL()
}

func TestPartiesCanAskAboutThemselves(t *testing.T) {
	t.Parallel()
	d, ctx := populated(t), t.Context()
	must(d.Client.Define(ctx, "other", dataset.Definition{Weights: map[string]string{"age": "1", "sbp": "1"}}))
	must(d.Client.Enroll(ctx, schema.RoleInstitution, "insurer"))
	lab, clinic := own(t, client.Config{Dir: d.Folder("lab")}), own(t, client.Config{Dir: d.Folder("clinic")})

	risk := []client.Function{{Name: "risk", Weights: map[string]string{"age": "0.04", "sbp": "0.02"}, Intercept: "-3"}}
	require.Equal(t, risk, must(lab.Functions(ctx)))
	require.Equal(t, risk, must(lab.Self(ctx)).Functions)
	require.Equal(t, []string{"risk"}, must(lab.Explain(ctx)).Now.Functions)
	require.ErrorIs(t, failure(lab.Explain(ctx, "insurer")), schema.ErrDenied)
	require.ErrorIs(t, failure(clinic.Explain(ctx, "lab")), schema.ErrDenied)
	require.Len(t, must(clinic.Functions(ctx)), 2)
	self := must(clinic.Self(ctx))
	require.Equal(t, schema.Holdings{Batches: 1, Records: 2}, self.Stored)
	require.Equal(t, must(clinic.Deployment()).Columns, self.Columns)

	must(d.Client.Revoke(ctx, "lab", "risk"))
	self = must(lab.Self(ctx))
	require.Empty(t, self.Functions)
	require.Zero(t, self.Stored)
	require.EqualValues(t, 2, self.Tenures[0].Revoked.Version)
}

func TestCallsShareAnInstitutionAndThenFreeItsFolder(t *testing.T) {
	t.Parallel()
	d, ctx := populated(t), t.Context()
	held := must(d.Client.OpenComputation(ctx, "risk", client.ComputeOptions{}))
	var all sync.WaitGroup
	for range 4 {
		all.Go(func() {
			results, err := d.Client.As("lab").Compute(ctx, "risk")
			assert.NoError(t, err)
			assert.Equal(t, []client.Result{{ID: "synthetic-1", Value: "2.42"}, {ID: "synthetic-2", Value: "1"}}, results)
		})
	}
	all.Wait()

	// Another process waits its turn, and gets it when the last call ends.
	other := own(t, client.Config{Dir: d.Folder("lab"), Notice: func(string) { assert.NoError(t, held.Close()) }})
	require.Len(t, must(other.Compute(ctx, "risk")), 2)
}

func TestServeReportsARoleThatCannotStart(t *testing.T) {
	t.Parallel()
	d := populated(t)
	_, err := client.New(client.Config{Dir: d.Folder("gm")}).Serve(t.Context(), client.ServeOptions{})
	require.ErrorIs(t, err, client.ErrLocked)
	require.ErrorContains(t, err, "the gm stopped")
}

func TestACloudThatIsDownIsNotCalledTooOld(t *testing.T) {
	t.Parallel()
	d := demo.Start(schema.RoleCloud)
	t.Cleanup(d.Close)
	must(d.Client.Enroll(t.Context(), schema.RoleHolder, "clinic"))
	for name, call := range map[string]func(*client.Client) error{
		"uploads": func(c *client.Client) error { return failure(c.Uploads(t.Context(), "")) },
		"erase":   func(c *client.Client) error { return failure(c.Erase(t.Context(), client.Erasure{All: true})) },
	} {
		// On a busy machine, a short timeout may end before the request is even sent.
		var err error
		for timeout := 100 * time.Millisecond; timeout < time.Minute; timeout *= 2 {
			err = call(own(t, client.Config{Dir: d.Folder("clinic"), Timeout: timeout}))
			require.ErrorIs(t, err, schema.ErrUnavailable, name)
			if strings.Contains(err.Error(), "the cloud") {
				break
			}
		}
		require.ErrorContains(t, err, "the cloud", name)
		require.ErrorContains(t, err, "check that it is running", name)
		require.NotContains(t, err.Error(), "release", name)
	}
}
