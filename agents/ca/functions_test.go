package ca

import (
	"context"
	"slices"
	"testing"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/agents/gm"
	"github.com/ehrshare/ehrshare/internal/broker/brokertest"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/transport/flow"
	"github.com/ehrshare/ehrshare/internal/transport/rpc"
	"github.com/ehrshare/ehrshare/schema"
	"github.com/ehrshare/ehrshare/scheme"
)

var labsSum = schema.Right{Institution: "lab", Function: "sum"}

// bench is a CA whose handlers a test calls itself, beside a real GM. The institution lab holds the function sum.
type bench struct {
	*brokertest.Deployment
	t        *testing.T
	a        *authority
	operator *party.Node
	lab      schema.Party

	// These run in the middle of a request for a function key.
	whileMaking, whileRecording func()
	// lastAlias is the name for which the last function key was made.
	lastAlias string
}

type watchedSuite struct {
	scheme.Scheme
	b *bench
}

func (s watchedSuite) FKeyGen(secret scheme.MasterSecretKey, master scheme.MasterPublicKey, group scheme.GroupPublicKey, x scheme.Weights, alias string) (scheme.FunctionKey, error) {
	s.b.lastAlias = alias
	s.b.whileMaking()
	key, err := s.Scheme.FKeyGen(secret, master, group, x, alias)
	return paddedKey{key}, err
}

// paddedKey is too large for one reply.
type paddedKey struct{ scheme.FunctionKey }

func (k paddedKey) MarshalBinary() ([]byte, error) {
	data, err := k.FunctionKey.MarshalBinary()
	return append(data, make([]byte, flow.UsualChunk)...), err
}

type watchedEvents struct {
	jetstream.JetStream
	b *bench
}

func (e watchedEvents) Publish(ctx context.Context, subject string, data []byte, opts ...jetstream.PublishOpt) (*jetstream.PubAck, error) {
	e.b.whileRecording()
	return e.JetStream.Publish(ctx, subject, data, opts...)
}

// startCA leaves the cloud's part to the test.
func startCA(t *testing.T) *bench {
	t.Parallel()
	b := &bench{Deployment: brokertest.Start(t, party.Initial{}), t: t, whileMaking: func() {}, whileRecording: func() {}}
	b.Run(schema.RoleGM, gm.Run)
	node := b.Open(schema.RoleCA)
	node.Suite = watchedSuite{Scheme: node.Suite, b: b}
	node.Public = watchedEvents{JetStream: node.Public, b: b}
	b.a = &authority{node: node}
	require.NoError(t, b.a.openMaster(t.Context()))
	b.Serve(node, b.a.newServer())

	b.operator = b.Open(schema.RoleOperator)
	b.lab = b.NewParty("lab", schema.RoleInstitution)
	change(b, schema.OpEnroll, schema.EnrollRequest{Change: party.NewChange(), Party: b.lab})
	change(b, schema.OpDefine, schema.DefineRequest{Change: party.NewChange(), Function: schema.Function{Name: "sum", Weights: []string{"1", "1", "1"}}})
	b.grant()
	return b
}

func change[Request any](b *bench, op schema.Op[Request, schema.ChangeReply], req Request) {
	_, err := rpc.Call(b.t.Context(), b.operator.RPC, op, req)
	require.NoError(b.t, err)
}

func (b *bench) grant() {
	change(b, schema.OpGrant, schema.GrantRequest{Change: party.NewChange(), Right: labsSum})
}

func (b *bench) revoke() {
	change(b, schema.OpRevoke, schema.RevokeRequest{Change: party.NewChange(), Rights: []schema.Right{labsSum}})
}

func (b *bench) revokeAndGrant() {
	b.revoke()
	b.grant()
}

func (b *bench) rekey() {
	b.lab = b.NewParty("lab", schema.RoleInstitution)
	change(b, schema.OpRekey, schema.EnrollRequest{Change: party.NewChange(), Party: b.lab})
}

// askForKey reads the ledger first, as the server does.
func (b *bench) askForKey(caller schema.Party) (schema.Parcel, error) {
	_, err := b.a.node.Sync(b.t.Context())
	require.NoError(b.t, err)
	return b.a.functionKey(b.t.Context(), caller, schema.FunctionRequest{Function: "sum"})
}

// keysOnRecord counts the key-issued events.
func (b *bench) keysOnRecord() (count int) {
	for r, err := range b.operator.Replay(b.t.Context(), 0, b.operator.AllEvents()) {
		require.NoError(b.t, err)
		if _, ok := r.Event.(schema.KeyIssued); ok {
			count++
		}
	}
	return count
}

// overtakers are the changes after which a key that is on its way must not leave.
var overtakers = []struct {
	name    string
	change  func(*bench)
	refusal error
}{
	{"a revocation and a new grant", (*bench).revokeAndGrant, schema.ErrStale},
	{"a rekey", (*bench).rekey, schema.ErrUnauthenticated},
	{"a revocation", (*bench).revoke, schema.ErrDenied},
}

func startWithCloud(t *testing.T) *bench {
	b := startCA(t)
	b.StandInForCloud(func() error { return nil })
	return b
}

func TestAKeyIsMadeOnlyForACurrentRightAndCurrentKeys(t *testing.T) {
	b := startWithCloud(t)
	parcel, err := b.askForKey(b.lab)
	require.NoError(t, err)
	require.NotEmpty(t, parcel.First)
	require.Equal(t, 1, b.keysOnRecord())

	b.whileMaking = func() { t.Error("a key was made") }
	old := b.lab
	b.rekey()
	_, err = b.askForKey(old)
	require.ErrorIs(t, err, schema.ErrUnauthenticated)
	b.revoke()
	_, err = b.askForKey(b.lab)
	require.ErrorIs(t, err, schema.ErrDenied)
}

func TestAKeyIsMadeForTheCallersAliasAndSealedToIt(t *testing.T) {
	b := startWithCloud(t)
	id := b.NewIdentity("lab", schema.RoleInstitution)
	change(b, schema.OpRekey, schema.EnrollRequest{Change: party.NewChange(), Party: id.Party})
	parcel, err := b.askForKey(id.Party)
	require.NoError(t, err)
	require.Equal(t, b.a.node.KnownLedger().Alias("lab"), b.lastAlias)

	sealed := slices.Clone(parcel.First)
	for i := 1; i < parcel.Blob.Chunks(); i++ {
		chunk, err := b.a.parcelChunk(t.Context(), id.Party, schema.ParcelRequest{SHA256: parcel.Blob.SHA256, Index: i})
		require.NoError(t, err)
		sealed = append(sealed, chunk.Data...)
	}
	_, err = id.Unseal(b.Namespace(), schema.OpFunctionKey.Operation, sealed)
	require.NoError(t, err)
}

func TestAKeyThatIsOvertakenWhileItIsMadeIsNeitherRecordedNorSent(t *testing.T) {
	b := startWithCloud(t)
	for _, o := range overtakers {
		b.whileMaking = func() { o.change(b) }
		_, err := b.askForKey(b.lab)
		require.ErrorIs(t, err, o.refusal, o.name)
		require.Zero(t, b.keysOnRecord(), o.name)
	}
}

func TestAKeyThatIsOvertakenWhileItIsRecordedIsNotSent(t *testing.T) {
	b := startWithCloud(t)
	for _, o := range overtakers {
		b.whileRecording = func() { o.change(b) }
		parcel, err := b.askForKey(b.lab)
		require.ErrorIs(t, err, o.refusal, o.name)
		require.Empty(t, parcel.First, o.name)
	}
}

func TestAKeyThatCannotBeRecordedIsNotSent(t *testing.T) {
	b := startCA(t)
	b.a.node.Public = failingEvents{b.a.node.Public}
	_, err := b.askForKey(b.lab)
	require.ErrorIs(t, err, schema.ErrLimit)
}

type failingEvents struct{ jetstream.JetStream }

func (failingEvents) Publish(context.Context, string, []byte, ...jetstream.PublishOpt) (*jetstream.PubAck, error) {
	return nil, nats.ErrMaxPayload
}

func TestAKeyThatIsOvertakenWhileItIsFetchedStops(t *testing.T) {
	b := startWithCloud(t)
	for _, o := range overtakers {
		caller := b.lab
		parcel, err := b.askForKey(caller)
		require.NoError(t, err)
		next := schema.ParcelRequest{SHA256: parcel.Blob.SHA256, Index: 1}

		_, err = b.a.parcelChunk(t.Context(), caller, next)
		require.NoError(t, err)
		o.change(b)
		_, err = b.a.parcelChunk(t.Context(), caller, next)
		require.ErrorIs(t, err, o.refusal, o.name)
	}
}

func TestTheCAStartsOnlyWithTheMasterKeyThatTheLedgerNames(t *testing.T) {
	b := startCA(t)
	folder := b.a.node.Folder
	reopen := func() error { return (&authority{node: b.a.node}).openMaster(t.Context()) }
	stored, _, err := party.LoadState[storedMaster](folder, masterFile)
	require.NoError(t, err)
	require.NoError(t, reopen())
	require.NoError(t, reopen(), "a start replaces nothing")

	for _, damaged := range []storedMaster{{Secret: stored.Secret, Public: []byte("another key")}, {Secret: []byte("not a key"), Public: stored.Public}} {
		require.NoError(t, party.StoreState(folder, masterFile, damaged))
		require.ErrorIs(t, reopen(), party.ErrDamaged)
	}
	require.NoError(t, folder.RemoveState(masterFile))
	require.ErrorIs(t, reopen(), party.ErrDamaged)
}
