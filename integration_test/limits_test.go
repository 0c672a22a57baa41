package integration_test

import (
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/nats-io/nats.go/jetstream"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/ehrshare/ehrshare/ehrtest"
	"github.com/ehrshare/ehrshare/events"
	"github.com/ehrshare/ehrshare/internal/harness/testrun"
	"github.com/ehrshare/ehrshare/internal/ops"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/schema"
)

// longName is as long as a name can be.
func longName(kind string, i int) string {
	return fmt.Sprintf("%s-%0*d", kind, schema.MaxName-len(kind)-1, i)
}

// crowd enrols institutions and defines functions without running or judging any.
type crowd struct {
	t        *testing.T
	operator ops.Actor
}

func (w *world) crowd() crowd {
	return crowd{w.t, ops.Actor{Node: w.as("operator", schema.RoleOperator)}}
}

func (c crowd) enroll(name string) error {
	id, err := party.NewIdentity(name, schema.RoleInstitution)
	if err == nil {
		_, err = c.operator.Enroll(c.t.Context(), id.Party)
	}
	return err
}

// define adds the same sum under another name.
func (c crowd) define(name string) error {
	_, err := c.operator.Define(c.t.Context(), schema.Function{Name: name, Weights: slices.Repeat([]string{"1"}, len(columns))})
	return err
}

func (c crowd) grant(institution, function string) error {
	_, err := c.operator.Grant(c.t.Context(), right(institution, function), false)
	return err
}

func TestNoGrantMakesARevocationImpossible(t *testing.T) {
	t.Parallel()
	w := start(t, func(c *ehrtest.Config) { c.Data = flags(columns...) })
	w.Stop("ca", "gm", "cloud")
	w.moveToExternal("max_payload: 16KB")
	w.Start("ca", "gm", "cloud")
	c, greedy := w.crowd(), longName("greedy", 0)

	// More institutions hold one function than one event can list.
	var holders []string
	require.NoError(t, c.define("common"))
	for i := range 110 {
		holders = append(holders, longName("lab", i))
		require.NoError(t, c.enroll(holders[i]))
		require.NoError(t, c.grant(holders[i], "common"))
	}
	require.NoError(t, c.enroll(greedy))
	var err error
	held := -1
	for ; err == nil; held++ {
		require.NoError(t, c.define(longName("score", held+1)))
		err = c.grant(greedy, longName("score", held+1))
	}
	require.ErrorIs(t, err, schema.ErrLimit)
	require.ErrorContains(t, err, "max_payload")
	require.Greater(t, held, 15)

	// Each of these can be rebuilt from the rest, which is more warnings than fit.
	req := schema.RevokeRequest{Reason: strings.Repeat("r", 1000)}
	for i := range held - 1 {
		req.Rights = append(req.Rights, right(greedy, longName("score", i)))
	}
	bumped, err := w.TryRevoke(req)
	require.NoError(t, err)
	require.Len(t, bumped.Revoked, held-1)
	require.Less(t, len(bumped.Ineffective), held-1)
	var told []string
	for _, e := range w.Events(schema.KindUPIBroadcast) {
		if broadcast := e.Payload.(schema.UPIBroadcast); broadcast.Function == "common" {
			told = append(told, broadcast.Holders...)
		}
	}
	require.ElementsMatch(t, holders, told)

	for _, r := range req.Rights {
		require.NoError(t, c.grant(greedy, r.Function))
	}
	bumped, err = w.TryRevoke(schema.RevokeRequest{Institutions: []string{greedy}, Reason: req.Reason})
	require.NoError(t, err)
	require.Len(t, bumped.Revoked, held)
}

func TestTheEventStreamTakesMoreConsumersThanTheServersDefault(t *testing.T) {
	t.Parallel()
	w := start(t)
	gm := w.as("gm", schema.RoleGM)
	var group errgroup.Group
	group.SetLimit(8)
	for i := range 1000 { // in memory, which spares the disk
		group.Go(func() error {
			_, err := gm.Public.CreateConsumer(t.Context(), gm.Namespace.EventStream(), jetstream.ConsumerConfig{Durable: "c" + strconv.Itoa(i), MemoryStorage: true})
			return err
		})
	}
	require.NoError(t, group.Wait())
	require.NoError(t, w.crowd().enroll("one-more"))
}

func TestInstitutionsAndFunctionsAtTheirLimits(t *testing.T) {
	if !testrun.AtLimits(t) {
		t.Skip("it takes minutes; set EHRSHARE_AT_LIMITS=1")
	}
	const institutions, functions = 3000, 1000
	w := start(t)
	w.upload("clinic", 3)
	w.Grant("lab", "risk", "load")
	kept, c := w.KeepKey("lab", "risk"), w.crowd()
	for i := range functions - len(weights) {
		require.NoError(t, c.define(longName("score", i)))
	}
	require.ErrorIs(t, c.define("one-more"), schema.ErrLimit)
	for i := range institutions - 1 {
		require.NoError(t, c.enroll(longName("lab", i)))
		require.NoError(t, c.grant(longName("lab", i), longName("score", i%(functions-len(weights)))))
	}
	require.ErrorIs(t, c.enroll("one-more"), schema.ErrLimit)
	require.NoError(t, c.grant(longName("lab", 0), "frailty"))

	require.Len(t, w.Revoke("lab", "risk").Broadcasts, functions)
	w.dead(kept, "risk")
	w.exact("lab", "load")
}

func TestADurableSubscriptionTakesBothFormsOfAcknowledgement(t *testing.T) {
	t.Parallel()
	w := start(t)
	cfg := w.Observer("auditor")
	cfg.Durable = "log"
	e := w.moveToExternal("feature_flags { js_ack_fc_v2: true }")
	stored := len(w.Events())
	follow := func() (seen int, err error) {
		sub, err := events.Subscribe(t.Context(), cfg)
		require.NoError(t, err)
		defer sub.Close()
		for event, err := range sub.All(t.Context()) {
			if seen++; err != nil || event.Kind == schema.KindEnrolled {
				return seen, err
			}
		}
		return seen, t.Context().Err()
	}
	seen, err := follow()
	require.NoError(t, err)
	require.Equal(t, stored, seen)

	// Under the permissions that release 1 wrote, it must at least say what is wrong.
	accounts, err := os.ReadFile(e.accounts)
	require.NoError(t, err)
	require.NoError(t, os.WriteFile(e.accounts, []byte(strings.ReplaceAll(string(accounts), ", \"$JS.ACK.*.*.", ", \"unused.")), 0o600))
	require.NoError(t, e.Reload())
	cfg.Durable = "another"
	_, err = follow()
	require.ErrorIs(t, err, schema.ErrDenied)
	require.ErrorContains(t, err, "nats-config")
}
