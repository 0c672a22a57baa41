// Package integration_test runs the five agents over a real embedded NATS server.
package integration_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/ehrshare/ehrshare/client"
	"github.com/ehrshare/ehrshare/dataset"
	"github.com/ehrshare/ehrshare/ehrtest"
	"github.com/ehrshare/ehrshare/internal/harness/testrun"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/schema"
)

func TestMain(m *testing.M) {
	testrun.Tune()
	// A clustered NATS server sometimes leaves a few file stores open when it shuts
	// down. Their two housekeeping loops are its own; any other goroutine is a leak.
	const server = "github.com/nats-io/nats-server/v2/server"
	goleak.VerifyTestMain(m,
		goleak.IgnoreTopFunction(server+".(*fileStore).flushStreamStateLoop"),
		goleak.IgnoreTopFunction(server+"/ats.Register.func1"))
}

var (
	columns = []string{"age", "bmi", "ldl", "sbp", "crp"}
	// No combination of these isolates a column, so the disclosure guard lets all be granted.
	weights = map[string][]int64{
		"risk":    {3, -2, 5, 1, 7},
		"load":    {1, 4, -1, 2, 2},
		"frailty": {-6, 1, 1, 9, 4},
	}
)

// world is a deployment beside a plaintext model of its records, which are synthetic.
type world struct {
	*ehrtest.Deployment
	t *testing.T

	mu      sync.Mutex
	random  *rand.Rand
	made    int
	records map[string][]int64 // acknowledged, by identifier
}

func start(t *testing.T, adjust ...func(*ehrtest.Config)) *world {
	t.Helper()
	cfg := ehrtest.Config{Functions: map[string]ehrtest.Weights{}, Data: dataset.Options{ID: "id", Columns: map[string]dataset.ColumnOptions{}}}
	for _, column := range columns {
		cfg.Data.Columns[column] = dataset.ColumnOptions{Max: "1000", Decimals: new(0)}
	}
	for name, x := range weights {
		cfg.Functions[name] = ehrtest.Weights{}
		for i, column := range columns {
			cfg.Functions[name][column] = strconv.FormatInt(x[i], 10)
		}
	}
	for _, a := range adjust {
		a(&cfg)
	}
	return &world{Deployment: ehrtest.Start(t, cfg), t: t, random: rand.New(rand.NewPCG(1, 2)), records: map[string][]int64{}}
}

// tryUpload uploads new records, whose identifiers count up from 1.
func (w *world) tryUpload(holder string, rows int) error {
	table, made := strings.Builder{}, map[string][]int64{}
	table.WriteString("id," + strings.Join(columns, ",") + "\n")
	w.mu.Lock()
	for range rows {
		w.made++
		id := strconv.Itoa(w.made)
		table.WriteString(id)
		for range columns {
			value := w.random.Int64N(2001) - 1000
			made[id] = append(made[id], value)
			fmt.Fprintf(&table, ",%d", value)
		}
		table.WriteString("\n")
	}
	w.mu.Unlock()
	if err := w.TryUpload(holder, table.String()); err != nil {
		return err
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	for id, values := range made {
		w.records[id] = values
	}
	return nil
}

// upload stores one batch for each count of rows.
func (w *world) upload(holder string, rows ...int) {
	w.t.Helper()
	for _, n := range rows {
		require.NoError(w.t, w.tryUpload(holder, n))
	}
}

// correct counts the distinct records whose result is the plaintext answer.
func (w *world) correct(function string, results ehrtest.Results) int {
	w.mu.Lock()
	defer w.mu.Unlock()
	right := map[string]bool{}
	for _, r := range results {
		var sum int64
		for i, value := range w.records[r.ID] {
			sum += weights[function][i] * value
		}
		if w.records[r.ID] != nil && r.Value == strconv.FormatInt(sum, 10) {
			right[r.ID] = true
		}
	}
	return len(right)
}

// exact demands the right result for every acknowledged record, once each.
func (w *world) exact(institution string, functions ...string) {
	w.t.Helper()
	for _, function := range functions {
		results, err := w.Compute(institution, function)
		require.NoError(w.t, err, "%s computing %s", institution, function)
		require.Len(w.t, results, len(w.records), "results of %s for %s", function, institution)
		require.Equal(w.t, len(w.records), w.correct(function, results), "exact results of %s for %s", function, institution)
	}
}

func (w *world) denied(institution, function string) {
	w.t.Helper()
	_, err := w.Compute(institution, function)
	require.ErrorIs(w.t, err, schema.ErrDenied, "%s computing %s", institution, function)
}

// dead demands that a kept key fails by arithmetic on every stored record.
func (w *world) dead(key *ehrtest.KeptKey, function string) {
	w.t.Helper()
	w.WaitReencrypted()
	results := key.Compute()
	require.Len(w.t, results, len(w.records))
	require.Zero(w.t, w.correct(function, results), "records that the revoked key still opens")
}

// keysIssued counts how often the CA has made a key for a right.
func (w *world) keysIssued(institution, function string) (count int) {
	w.t.Helper()
	for _, e := range w.Events(schema.KindKeyIssued) {
		if e.Payload.(schema.KeyIssued).Right == right(institution, function) {
			count++
		}
	}
	return count
}

// as connects with a party's own credentials, beside its agent.
func (w *world) as(name string, role schema.Role) *party.Node {
	w.t.Helper()
	n, err := party.OpenShared(w.t.Context(), w.Enroll(name, role))
	require.NoError(w.t, err)
	w.t.Cleanup(n.Close)
	return n
}

func right(institution, function string) schema.Right {
	return schema.Right{Institution: institution, Function: function}
}

// together runs the steps at once, and joins their errors.
func together(steps ...func() error) error {
	errs := make([]error, len(steps))
	var running sync.WaitGroup
	for i, step := range steps {
		running.Go(func() { errs[i] = step() })
	}
	running.Wait()
	return errors.Join(errs...)
}

// flags describes columns that hold 0 or 1.
func flags(names ...string) dataset.Options {
	options := dataset.Options{Columns: map[string]dataset.ColumnOptions{}}
	for _, name := range names {
		options.Columns[name] = dataset.ColumnOptions{Max: "1", Decimals: new(0)}
	}
	return options
}

func fromClient(results []client.Result) (converted ehrtest.Results) {
	for _, r := range results {
		converted = append(converted, ehrtest.Result{ID: r.ID, Value: r.Value})
	}
	return converted
}
