package gm

import (
	"context"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/nats-io/nats.go/jetstream"
	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/agents/ca"
	"github.com/ehrshare/ehrshare/internal/broker/brokertest"
	"github.com/ehrshare/ehrshare/internal/ledger"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/transport/streams"
	"github.com/ehrshare/ehrshare/schema"
)

// bench is a GM whose handlers a test calls itself, as the server does once it has checked a request.
type bench struct {
	*brokertest.Deployment
	t   *testing.T
	m   *manager
	lab schema.Party
	// seen is the last entry that newEntries has returned.
	seen uint64
}

func cloudAgrees() error { return nil }

func startGM(t *testing.T, initial party.Initial, markCloud func() error) *bench {
	t.Parallel()
	b := &bench{Deployment: brokertest.Start(t, initial), t: t}
	b.Run(schema.RoleCA, ca.Run)
	b.StandInForCloud(markCloud)
	b.restart(b.Open(schema.RoleGM))
	return b
}

// startWithGrant is a GM at which the institution lab holds the function sum.
func startWithGrant(t *testing.T, markCloud func() error) *bench {
	b := startGM(t, party.Initial{}, markCloud)
	b.lab = b.enroll("lab", schema.RoleInstitution)
	b.must(b.m.define(t.Context(), b.Operator, schema.DefineRequest{Change: party.NewChange(), Function: function("sum", "1", "1", "1")}))
	b.must(b.m.grant(t.Context(), b.Operator, grantSum()))
	b.newEntries()
	return b
}

func grantSum() schema.GrantRequest {
	return schema.GrantRequest{Change: party.NewChange(), Right: right("lab", "sum")}
}

func revokeSum() schema.RevokeRequest {
	return schema.RevokeRequest{Change: party.NewChange(), Rights: []schema.Right{right("lab", "sum")}}
}

func named(name string) schema.NameRequest {
	return schema.NameRequest{Change: party.NewChange(), Name: name}
}

// restart replaces the manager with one that knows only what is in the folder.
func (b *bench) restart(node *party.Node) {
	m, err := newManager(node)
	require.NoError(b.t, err)
	require.NoError(b.t, m.start(b.t.Context()))
	b.m = m
}

func (b *bench) must(reply schema.ChangeReply, err error) uint64 {
	b.t.Helper()
	require.NoError(b.t, err)
	return reply.Entry
}

func (b *bench) enroll(name string, role schema.Role) schema.Party {
	p := b.NewParty(name, role)
	b.must(b.m.enroll(b.t.Context(), b.Operator, schema.EnrollRequest{Change: party.NewChange(), Party: p}))
	return p
}

func (b *bench) view() ledger.View {
	view, err := b.m.node.ReadLedger(b.t.Context())
	require.NoError(b.t, err)
	return view
}

// newEntries lists the kinds of the entries that the broker has gained since the last call.
func (b *bench) newEntries() (kinds []schema.Kind) {
	view := b.view()
	for b.seen < view.Head.Number {
		b.seen++
		kinds = append(kinds, view.Entry(b.seen).Event.Kind())
	}
	return kinds
}

// waitWatcher is a context that tells when somebody first waits on it.
type waitWatcher struct {
	context.Context
	waits func()
}

func (w waitWatcher) Done() <-chan struct{} {
	w.waits()
	return w.Context.Done()
}

func TestAChangeQueuedBehindItsOperatorsRemovalOrRekeyIsRefused(t *testing.T) {
	b := startWithGrant(t, cloudAgrees)
	for kind, endKeys := range map[schema.Kind]func(name string) request{
		schema.KindPartyRemoved: func(name string) request {
			return newRequest(b.Operator, party.NewChange(), decideRemove, name)
		},
		schema.KindPartyRekeyed: func(name string) request {
			return newRequest(b.Operator, party.NewChange(), decideRekey, b.NewParty(name, schema.RoleOperator))
		},
	} {
		second := b.enroll("to be "+string(kind), schema.RoleOperator)
		b.newEntries()

		// The second operator's request arrives while its keys still count, and while the change that ends them holds the lock.
		queued := make(chan error, 1)
		first := endKeys(second.Name)
		first.prepare = func(context.Context) error {
			waiting := make(chan struct{})
			ctx := waitWatcher{Context: t.Context(), waits: sync.OnceFunc(func() { close(waiting) })}
			go func() {
				_, err := b.m.revoke(ctx, second, revokeSum())
				queued <- err
			}()
			<-waiting
			return nil
		}
		b.must(b.m.submit(t.Context(), first))
		require.ErrorIs(t, <-queued, schema.ErrUnauthenticated, kind)
		require.Equal(t, []schema.Kind{kind}, b.newEntries())
	}
}

func TestARequestTakesEffectOnceHoweverLateItsCopy(t *testing.T) {
	b := startWithGrant(t, cloudAgrees)
	ctx := t.Context()
	needless := grantSum()
	require.Zero(t, b.must(b.m.grant(ctx, b.Operator, needless)))
	revocation := revokeSum()
	entry := b.must(b.m.revoke(ctx, b.Operator, revocation))
	refused := revokeSum()
	_, err := b.m.revoke(ctx, b.Operator, refused)
	require.ErrorIs(t, err, schema.ErrNotHeld)

	require.Zero(t, b.must(b.m.grant(ctx, b.Operator, needless)), "it must not undo the revocation")
	b.must(b.m.grant(ctx, b.Operator, grantSum()))
	_, err = b.m.revoke(ctx, b.Operator, refused)
	require.ErrorIs(t, err, schema.ErrNotHeld, "it must not undo the new grant")
	b.restart(b.m.node)
	require.Equal(t, entry, b.must(b.m.revoke(ctx, b.Operator, revocation)))

	for _, id := range []string{"", strings.Repeat("x", schema.MaxName+1)} {
		_, err := b.m.rotate(ctx, b.Operator, schema.RotateRequest{Change: schema.Change{Operation: id}})
		require.ErrorIs(t, err, schema.ErrInvalid)
	}
	require.Equal(t, []schema.Kind{schema.KindVersionBumped, schema.KindGranted}, b.newEntries())
}

func TestARequestThatWasCutShortCanBeSentAgain(t *testing.T) {
	b := startWithGrant(t, cloudAgrees)
	for _, cutShort := range []func(context.CancelFunc) error{
		func(context.CancelFunc) error { return schema.ErrUnavailable },
		func(cancel context.CancelFunc) error {
			cancel()
			return context.Canceled
		},
	} {
		ctx, cancel := context.WithCancel(t.Context())
		r := newRequest(b.Operator, party.NewChange(), decideRotate, schema.RotateRequest{})
		r.prepare = func(context.Context) error { return cutShort(cancel) }
		_, err := b.m.submit(ctx, r)
		cancel()
		require.Error(t, err)
		require.Empty(t, b.newEntries())

		r.prepare = nil
		b.must(b.m.submit(t.Context(), r))
		require.Equal(t, []schema.Kind{schema.KindVersionBumped}, b.newEntries())
	}
}

func TestAChangeThatIsStoredIsFinishedAfterACrashBeforeAnyOther(t *testing.T) {
	b := startWithGrant(t, cloudAgrees)
	ctx := t.Context()
	storeAndCrash := func(entry schema.Event) {
		c, err := b.m.withKeys(ctx, b.view(), entry)
		require.NoError(t, err)
		require.NoError(t, b.m.storeJournal(b.view().Head, c))
		require.Empty(t, b.newEntries())
		b.restart(b.m.node)
	}

	storeAndCrash(schema.PartyRekeyed{Party: b.NewParty("lab", schema.RoleInstitution), Version: 2})
	require.NoError(t, b.m.finishLastChange(ctx))
	require.Equal(t, []schema.Kind{schema.KindPartyRekeyed, schema.KindVersionBumped}, b.newEntries())

	storeAndCrash(nextVersion(b.view(), schema.Cause{}, []schema.Right{}, ""))
	require.Equal(t, []schema.Kind{schema.KindVersionBumped}, b.newEntries())
	require.NoError(t, b.m.node.CheckPublic(ctx, b.view()))
	var broadcasts []uint64
	for r, err := range b.m.node.Replay(ctx, 0, b.m.node.AllEvents()) {
		require.NoError(t, err)
		if event, ok := r.Event.(schema.UPIBroadcast); ok {
			broadcasts = append(broadcasts, event.Version)
		}
	}
	require.Equal(t, []uint64{2, 3}, broadcasts)

	storeAndCrash(schema.PartyRemoved{Name: "lab", Role: schema.RoleInstitution, Version: 4})
	b.enroll("clinic", schema.RoleHolder)
	require.Equal(t, []schema.Kind{schema.KindPartyRemoved, schema.KindVersionBumped, schema.KindEnrolled}, b.newEntries())
	require.Empty(t, ledger.Held(b.view().Tenures()))
}

func TestTheGMStopsIfItsFolderOrTheBrokerHasLostSomething(t *testing.T) {
	b := startWithGrant(t, cloudAgrees)
	ctx := t.Context()
	startFrom := func(backup journal) error {
		require.NoError(t, party.StoreState(b.m.node.Folder, journalFile, backup))
		m, err := newManager(b.m.node)
		if err != nil {
			return err
		}
		return m.start(ctx)
	}
	beforeBump := b.m.journal
	b.must(b.m.revoke(ctx, b.Operator, revokeSum()))
	afterBump := b.m.journal
	b.enroll("clinic", schema.RoleHolder)
	ahead := b.m.journal
	ahead.Link.Number += 2

	// A release that did not keep the secret on the broker may have begun the version.
	bucket, err := b.m.node.Public.Stream(ctx, "KV_"+b.m.node.Namespace.PublicBucket())
	require.NoError(t, err)
	subject := "$KV." + b.m.node.Namespace.PublicBucket() + "." + secretName(b.m.secret.Epoch()) + ".0"
	require.NoError(t, bucket.Purge(ctx, jetstream.WithPurgeSubject(subject)))
	require.ErrorIs(t, startFrom(beforeBump), party.ErrDamaged)
	require.NoError(t, startFrom(afterBump), "an older backup serves if it has the current secret")
	require.NoError(t, startFrom(beforeBump), "and that start has put it on the broker")

	require.ErrorIs(t, startFrom(journal{Secret: []byte("not a key")}), party.ErrDamaged)
	require.ErrorIs(t, startFrom(ahead), ledger.ErrBroken)
}

func TestARestrictionWaitsForTheServicesAndHoldsUpNoRevocation(t *testing.T) {
	asked := make(chan struct{}, 1)
	answer := make(chan error)
	var marks atomic.Int64
	b := startWithGrant(t, func() error {
		marks.Add(1)
		asked <- struct{}{}
		select {
		case err := <-answer:
			return err
		case <-t.Context().Done():
			return nil
		}
	})
	ctx := t.Context()
	_, err := b.m.retire(ctx, b.Operator, named("nothing"))
	require.ErrorIs(t, err, schema.ErrNotFound)
	require.Zero(t, marks.Load(), "a request that is refused restricts nothing")

	retirement := named("sum")
	done := make(chan error, 1)
	retire := func() {
		go func() {
			_, err := b.m.retire(ctx, b.Operator, retirement)
			done <- err
		}()
		select {
		case <-asked:
		case err := <-done:
			t.Fatalf("the cloud was not asked, and the result is %v", err)
		}
	}
	retire()
	b.must(b.m.revoke(ctx, b.Operator, revokeSum()))
	answer <- schema.ErrFailed
	require.ErrorIs(t, <-done, schema.ErrFailed)
	require.Equal(t, []schema.Kind{schema.KindVersionBumped}, b.newEntries())

	retire()
	answer <- nil
	require.NoError(t, <-done)
	b.must(b.m.remove(ctx, b.Operator, named("lab")))
	require.Equal(t, []schema.Kind{schema.KindFunctionRetired, schema.KindPartyRemoved}, b.newEntries())
	require.EqualValues(t, 2, marks.Load(), "the ledger says that the services are marked")
}

func TestWhatMustComeFirstIsWrittenWithItsVersionAndOnlyOnce(t *testing.T) {
	b := startWithGrant(t, cloudAgrees)
	req := party.NewChange()
	entry := b.must(b.m.strict(t.Context(), b.Operator, req))
	require.Equal(t, []schema.Kind{schema.KindReadsClosed, schema.KindVersionBumped, schema.KindStrictEnabled}, b.newEntries())
	require.Equal(t, b.seen, entry)
	require.Equal(t, entry, b.must(b.m.strict(t.Context(), b.Operator, req)))
	require.Zero(t, b.must(b.m.closeReads(t.Context(), b.Cloud, party.NewChange())))
	require.Empty(t, b.newEntries())
}

func TestADeploymentMadeStrictIsSoBeforeItsFirstRequest(t *testing.T) {
	var marks atomic.Int64
	b := startGM(t, party.Initial{Strict: true}, func() error {
		marks.Add(1)
		return nil
	})
	b.restart(b.m.node)
	require.Equal(t, []schema.Kind{schema.KindDeploymentCreated, schema.KindReadsClosed, schema.KindStrictEnabled}, b.newEntries())
	require.EqualValues(t, 1, marks.Load())
}

func TestAGMDoesNotStartADeploymentThatItCannotMakeAsPlanned(t *testing.T) {
	t.Parallel()
	for want, initial := range map[error]party.Initial{
		schema.ErrFailed: {CloseReads: true}, // the cloud cannot mark its folder
		party.ErrDamaged: {Spreads: make([]schema.Spread, 1)},
	} {
		d := brokertest.Start(t, initial)
		d.Run(schema.RoleCA, ca.Run)
		d.StandInForCloud(func() error { return schema.ErrFailed })
		m, err := newManager(d.Open(schema.RoleGM))
		require.NoError(t, err)
		require.ErrorIs(t, m.start(t.Context()), want)
	}
}

// fullDisk is a broker that can store no event.
type fullDisk struct{ jetstream.JetStream }

func (fullDisk) Publish(context.Context, string, []byte, ...jetstream.PublishOpt) (*jetstream.PubAck, error) {
	return nil, &jetstream.APIError{ErrorCode: 10077, Description: "no space left on device"}
}

func TestAChangeThatIsStoredButNotPublishedSaysSoAndTakesEffectLater(t *testing.T) {
	b := startWithGrant(t, cloudAgrees)
	node := b.m.node
	healthy := node.Public
	node.Public = fullDisk{healthy}
	req := revokeSum()
	stored, err := b.m.revoke(t.Context(), b.Operator, req)
	require.ErrorContains(t, err, "the change is stored")
	require.Empty(t, b.newEntries())

	node.Public = healthy
	require.Equal(t, stored.Entry, b.must(b.m.revoke(t.Context(), b.Operator, req)))
	require.Equal(t, []schema.Kind{schema.KindVersionBumped}, b.newEntries())
}

func TestAfterARekeyAnotherUserKeyIsSealedToTheNewKeysOnly(t *testing.T) {
	b := startWithGrant(t, cloudAgrees)
	rekeyAndFetch := func() []byte {
		id := b.NewIdentity("lab", schema.RoleInstitution)
		b.must(b.m.rekey(t.Context(), b.Operator, schema.EnrollRequest{Change: party.NewChange(), Party: id.Party}))
		sealed, err := b.m.userKey(t.Context(), id.Party, schema.Empty{})
		require.NoError(t, err)
		key, err := id.Unseal(b.Namespace(), schema.OpUserKey.Operation, sealed.Data)
		require.NoError(t, err)
		return key
	}
	require.NotEqual(t, rekeyAndFetch(), rekeyAndFetch())
	_, err := b.m.userKey(t.Context(), b.lab, schema.Empty{})
	require.ErrorIs(t, err, schema.ErrUnauthenticated)
}

func TestAPartysConsumersComeAndGoWithIt(t *testing.T) {
	b := startGM(t, party.Initial{}, cloudAgrees)
	ctx := t.Context()
	node := b.m.node
	find := func(slot int) jetstream.Consumer {
		consumer, err := streams.FindConsumer(ctx, node.Public, node.Namespace.EventStream(), schema.Consumer("auditor", slot))
		require.NoError(t, err)
		return consumer
	}
	auditor := b.enroll("auditor", schema.RoleObserver)
	require.NotNil(t, find(0))
	require.NoError(t, streams.DeleteConsumer(ctx, node.Public, node.Namespace.EventStream(), schema.Consumer("auditor", 0)))
	require.Zero(t, b.must(b.m.enroll(ctx, b.Operator, schema.EnrollRequest{Change: party.NewChange(), Party: auditor})))
	require.NotNil(t, find(0), "enrolling again mends it")

	ask := func(req schema.ConsumerRequest) error {
		_, err := b.m.consumer(ctx, auditor, req)
		return err
	}
	require.ErrorIs(t, ask(schema.ConsumerRequest{}), schema.ErrInvalid)
	for slot := 1; slot < schema.ConsumerSlots; slot++ {
		require.NoError(t, ask(schema.ConsumerRequest{Name: strconv.Itoa(slot)}))
	}
	require.NoError(t, ask(schema.ConsumerRequest{Name: "1"}), "it has this one")
	require.ErrorIs(t, ask(schema.ConsumerRequest{Name: "one more"}), schema.ErrLimit)
	for range 2 {
		require.NoError(t, ask(schema.ConsumerRequest{Name: "1", Remove: true}))
		require.Nil(t, find(1))
	}

	_, err := b.m.remove(ctx, b.NewParty("stranger", schema.RoleOperator), named("auditor"))
	require.ErrorIs(t, err, schema.ErrUnauthenticated)
	require.NotNil(t, find(0))
	b.must(b.m.remove(ctx, b.Operator, named("auditor")))
	require.Nil(t, find(0))
	require.Nil(t, find(2))
}
