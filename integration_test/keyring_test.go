package integration_test

import (
	"context"
	"log/slog"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/agents/cloud"
	"github.com/ehrshare/ehrshare/client"
	"github.com/ehrshare/ehrshare/ehrtest"
	"github.com/ehrshare/ehrshare/internal/deploy"
	"github.com/ehrshare/ehrshare/internal/harness/testrun"
	"github.com/ehrshare/ehrshare/internal/ops"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/schema"
)

// backUp copies the broker and the services, and returns the way back to that copy.
func (w *world) backUp() (restore func()) {
	names, backup := []string{"ca", "gm", "cloud", "broker"}, w.t.TempDir()
	replace := func(to, from string) {
		w.Stop(names...)
		for _, name := range names {
			require.NoError(w.t, os.RemoveAll(filepath.Join(to, name)))
			require.NoError(w.t, os.CopyFS(filepath.Join(to, name), os.DirFS(filepath.Join(from, name))))
		}
		require.NoError(w.t, filepath.WalkDir(to, func(path string, _ os.DirEntry, err error) error {
			if err == nil {
				err = os.Chmod(path, 0o700)
			}
			return err
		}))
		w.Start(names...)
	}
	replace(backup, w.Dir())
	return func() { replace(w.Dir(), backup) }
}

func TestARestoreCannotPassOffAKeyAsThatOfAnotherGrant(t *testing.T) {
	t.Parallel()
	w := start(t)
	w.upload("clinic", 5)
	w.Grant("lab", "frailty")
	lab := w.as("lab", schema.RoleInstitution)
	keyring := party.Keyring{Folder: lab.Folder, Suite: lab.Suite}
	restore := w.backUp()
	w.Define("extra", ehrtest.Weights{"age": "1", "bmi": "1", "ldl": "1", "sbp": "1", "crp": "2"})
	w.Grant("lab", "extra", "load", "risk")
	w.exact("lab", "risk", "load")
	_, err := w.Compute("lab", "extra")
	require.NoError(t, err)
	w.Stop("lab")
	keys, err := keyring.Keys()
	require.NoError(t, err)
	extra := keys["extra"] // as release 1 stored it
	require.NoError(t, keyring.Store(party.FunctionKey{Function: extra.Function, Granted: extra.Granted, Key: extra.Key}))

	restore()
	// extra gets the same numbers with other weights, risk a lower number, and load no grant at all.
	operator := ops.Actor{Node: w.as("operator", schema.RoleOperator)} // the world's own has seen too much
	view, err := operator.Node.Sync(t.Context())
	require.NoError(t, err)
	redefined, _ := view.Function("load")
	redefined.Name = "extra"
	_, err = operator.Define(t.Context(), redefined)
	require.NoError(t, err)
	for _, function := range []string{"extra", "risk"} {
		_, err = operator.Grant(t.Context(), right("lab", function), false)
		require.NoError(t, err)
	}
	exact := func(function, as string) {
		results, err := w.client().As("lab").Compute(t.Context(), function)
		require.NoError(t, err)
		require.Equal(t, 5, w.correct(as, fromClient(results)))
	}
	exact("risk", "risk")
	exact("extra", "load")
	w.Start("lab")

	_, err = operator.Revoke(t.Context(), schema.RevokeRequest{Rights: []schema.Right{right("lab", "risk")}})
	require.NoError(t, err)
	w.denied("lab", "risk")
	require.Eventually(t, func() bool {
		keys, err = keyring.Keys()
		return err == nil && keys["risk"].Key == nil && keys["load"].Key == nil
	}, time.Minute, 20*time.Millisecond, "a key outlived its grant")
}

func TestAStaleAnswerIsNotAskedAgainForEver(t *testing.T) {
	t.Parallel()
	n := start(t).as("clinic", schema.RoleHolder)
	n.Timeout = 20 * time.Millisecond
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	require.ErrorIs(t, n.WhileStale(ctx, func() error { return schema.ErrStale }), schema.ErrFailed)
}

func TestServeGivesWayToComputeWhileItWaitsForTheCA(t *testing.T) {
	testrun.Raced(t)
	t.Parallel()
	w := start(t)
	w.upload("clinic", 5)
	w.Grant("lab", "risk")
	w.exact("lab", "risk")
	w.Stop("lab", "ca")
	w.Grant("lab", "load")

	p := w.proxy()
	p.Record()
	cfg := cloud.Config{Config: w.Enroll("lab", schema.RoleInstitution)}
	cfg.URL, cfg.Timeout, cfg.Logger = p.URL(), time.Hour, slog.New(slog.DiscardHandler)
	current, stopped := make(chan struct{}), make(chan error)
	go func() {
		stopped <- deploy.KeepRunning(t.Context(), schema.Party{Role: schema.RoleInstitution}, cfg, func(deploy.Agent) { close(current) })
	}()
	t.Cleanup(func() { require.NoError(t, <-stopped) })
	require.Eventually(t, func() bool { return p.Published(schema.OpFunctionKey.Name) }, time.Minute, 10*time.Millisecond)

	lab := client.New(client.Config{Dir: cfg.Dir})
	defer lab.Close()
	results, err := lab.Compute(t.Context(), "risk")
	require.NoError(t, err)
	require.Len(t, results, 5)
	w.Start("ca")
	<-current
}
