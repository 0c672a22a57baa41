package integration_test

import (
	"bytes"
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/nats-io/nkeys"
	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/internal/harness/testrun"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/schema"
)

// outsiders are the parties that must be kept out of the storage, with what they are called here.
var outsiders = map[string]schema.Role{"lab": schema.RoleInstitution, "clinic": schema.RoleHolder, "auditor": schema.RoleObserver}

// guarded runs a test against the embedded broker, and against a plain server on the generated file.
func guarded(t *testing.T, test func(*testing.T, *world)) {
	for _, kind := range []string{"embedded", "external"} {
		t.Run(kind, func(t *testing.T) {
			t.Parallel()
			w := start(t)
			w.upload("clinic", 5)
			w.upload("hospice", 5)
			w.Grant("lab", "risk", "load")
			w.Grant("university", "risk")
			w.Enroll("auditor", schema.RoleObserver)
			if kind == "external" {
				w.moveToExternal("")
			}
			w.exact("lab", "risk", "load")
			test(t, w)
		})
	}
}

// rogue is an outsider's own connection, used against the rules.
type rogue struct {
	*party.Node
	t *testing.T

	mu    sync.Mutex
	heard []*nats.Msg
}

func (w *world) rogue(name string, role schema.Role) *rogue {
	r := &rogue{Node: w.as(name, role), t: w.t}
	r.Conn.SetErrorHandler(func(*nats.Conn, *nats.Subscription, error) {})
	return r
}

// listen subscribes, and reports whether the broker allowed it.
func (r *rogue) listen(subject string) bool {
	_, err := r.Conn.Subscribe(subject, func(msg *nats.Msg) {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.heard = append(r.heard, msg)
	})
	require.NoError(r.t, err)
	return r.allowed(subject)
}

// send publishes, and reports whether the broker allowed it.
func (r *rogue) send(subject, reply string, data []byte) bool {
	require.NoError(r.t, r.Conn.PublishMsg(&nats.Msg{Subject: subject, Reply: reply, Data: data}))
	return r.allowed(subject) && (reply == "" || r.allowed(reply))
}

// allowed relies on the server's answering in order: a refusal comes before the answer to a later ping.
func (r *rogue) allowed(subject string) bool {
	require.NoError(r.t, r.Conn.FlushTimeout(time.Minute))
	err := r.Conn.LastError()
	return err == nil || !strings.Contains(err.Error(), fmt.Sprintf("%q", subject))
}

// messages returns all that has reached the rogue by now.
func (r *rogue) messages() []*nats.Msg {
	require.NoError(r.t, r.Conn.FlushTimeout(time.Minute))
	delivered := make(chan struct{})
	require.NoError(r.t, r.Conn.Barrier(func() { close(delivered) }))
	<-delivered
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.heard)
}

func (r *rogue) inbox() string { return r.Namespace.Inbox(r.Identity.Name) + ".loot" }

// streamWrites returns each stream's count of writes, in the account of the GM or the cloud.
func streamWrites(t *testing.T, insider *party.Node) map[string]uint64 {
	js, err := jetstream.New(insider.Conn)
	require.NoError(t, err)
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	writes, list := map[string]uint64{}, js.ListStreams(ctx)
	for info := range list.Info() {
		writes[info.Config.Name] = info.State.LastSeq
	}
	require.NoError(t, list.Err())
	require.NotEmpty(t, writes)
	return writes
}

func TestAClientWithNoCredentialsCannotConnect(t *testing.T) {
	testrun.Unraced(t, testrun.MostlyBroker)
	t.Parallel()
	guarded(t, func(t *testing.T, w *world) {
		stranger, err := nkeys.CreateUser()
		require.NoError(t, err)
		public, err := stranger.PublicKey()
		require.NoError(t, err)
		for name, option := range map[string]nats.Option{
			"nothing":             nats.Name("anonymous"),
			"a password":          nats.UserInfo("gm", "gm"),
			"an unknown key":      nats.Nkey(public, stranger.Sign),
			"the GM's public key": nats.Nkey(w.as("gm", schema.RoleGM).Identity.NKey, stranger.Sign),
		} {
			_, err := nats.Connect(w.URL(), option, nats.Timeout(time.Minute))
			require.ErrorIs(t, err, nats.ErrAuthorization, name)
		}
	})
}

func TestOutsidersCannotReadUploadsOldCiphertextsUpdateKeysOrReplies(t *testing.T) {
	testrun.Unraced(t, testrun.MostlyBroker)
	t.Parallel()
	guarded(t, func(t *testing.T, w *world) {
		rogues := []*rogue{w.rogue("gm", schema.RoleGM)} // the GM is an outsider to the cloud, and to function keys
		for name, role := range outsiders {
			r := w.rogue(name, role)
			rogues = append(rogues, r)
			ns := r.Namespace
			for _, subject := range []string{
				">", "*.>", "$KV.>", "$JS.>", "_R_.>", "_INBOX.>", ns.Subject(">"), ns.Subject("request", ">"), ns.Subject("cloud", ">"),
				ns.Request(schema.OpPutChunk.Operation, "*"), ns.Inbox("university") + ".>", "_INBOX." + ns.Subject("*", ">"),
			} {
				require.False(t, r.listen(subject), "%s listening on %s", name, subject)
			}
			require.True(t, r.listen(ns.Subject("live", ">")))
		}
		hold := w.HoldWorkers(0)
		w.upload("hospice", 5)
		w.Revoke("lab", "risk")
		hold.Wait()
		needles := w.secrets(2)

		cloud := w.rogue("cloud", schema.RoleCloud)
		bucket := "KV_" + cloud.Namespace.Resource("v1")
		last := streamWrites(t, cloud.Node)[bucket]
		ask := func(r *rogue) {
			require.True(t, r.listen(r.inbox()))
			for _, prefix := range []string{"$JS.API", r.Namespace.APIPrefix()} {
				for seq := range last {
					r.send(prefix+".DIRECT.GET."+bucket, r.inbox(), fmt.Appendf(nil, `{"seq":%d}`, seq+1))
				}
				if r != cloud {
					r.send(prefix+".STREAM.MSG.GET."+bucket, r.inbox(), []byte(`{"seq":1}`))
					r.send(prefix+".CONSUMER.CREATE."+bucket, r.inbox(), fmt.Appendf(nil, `{"stream_name":%q,"config":{"deliver_subject":%q}}`, bucket, r.inbox()))
				}
			}
		}
		loot := func(r *rogue) (found []string) {
			for _, msg := range r.messages() {
				for name, needle := range needles {
					if bytes.Contains(msg.Data, needle) {
						found = append(found, name)
					}
				}
				require.NotContains(t, string(msg.Data), `"message"`, "%s read a stored message", r.Identity.Name)
			}
			return found
		}
		for _, r := range rogues {
			ask(r)
		}
		ask(cloud)
		require.Eventually(t, func() bool { return len(loot(cloud)) == len(needles) }, time.Minute, 10*time.Millisecond,
			"with the cloud's credentials the same requests get everything")
		w.exact("university", "risk")
		for _, r := range rogues {
			require.Empty(t, loot(r), r.Identity.Name)
		}
		for _, r := range rogues[1:] {
			heard := r.messages()
			require.NotEmpty(t, heard)
			for _, msg := range heard {
				require.Empty(t, msg.Data, "%s heard a body on %s", r.Identity.Name, msg.Subject)
			}
		}
	})
}

func TestOutsidersCannotWriteToAStreamDirectlyOrThroughAReplySubject(t *testing.T) {
	testrun.Unraced(t, testrun.MostlyBroker)
	t.Parallel()
	guarded(t, func(t *testing.T, w *world) {
		w.exact("university", "risk") // so that no key is still to be issued
		gm, cloud := w.as("gm", schema.RoleGM), w.as("cloud", schema.RoleCloud)
		ns, events := gm.Namespace, gm.Namespace.EventStream()
		before := []map[string]uint64{streamWrites(t, gm), streamWrites(t, cloud)}
		targets := []string{
			ns.Events("ledger", schema.KindGranted, "lab"), ns.Events("gm", schema.KindUPIBroadcast, "risk"),
			ns.Events("ca", schema.KindUpdateKeyIssued, "all"), ns.Events("cloud", schema.KindReencryptionCompleted, "all"),
			ns.Subject("cloud", "catalog"), ns.Subject("cloud", "job"),
			"$KV." + ns.PublicBucket() + ".x.0", "$KV." + ns.Resource("v1") + ".x.0", "$KV." + ns.Resource("pointers") + ".1",
			"$JS.API.STREAM.DELETE." + events, "$JS.API.STREAM.PURGE.KV_" + ns.Resource("v1"), ns.APIPrefix() + ".STREAM.DELETE." + events,
		}
		for name, role := range outsiders {
			r := w.rogue(name, role)
			// Each of these makes the server or an agent send something to the reply subject.
			relays := map[string]string{
				ns.APIPrefix() + ".STREAM.INFO." + events:                                        "",
				ns.APIPrefix() + ".STREAM.MSG.GET." + events:                                     `{"seq":1}`,
				ns.APIPrefix() + ".DIRECT.GET.KV_" + ns.PublicBucket() + ".x":                    "",
				ns.APIPrefix() + ".CONSUMER.MSG.NEXT." + events + "." + schema.Consumer(name, 0): `{"batch":1,"no_wait":true}`,
				"$JS.ACK." + events + "." + schema.Consumer(name, 0) + ".1.1.1.1.0":              "+NXT",
				ns.APIPrefix() + ".DIRECT.GET." + events:                                         `{"seq":1,"batch":3}`,
				"$SRV.PING":                                                                      "",
			}
			for _, op := range schema.Operations() {
				relays[ns.Request(op, name)] = "junk"
			}
			relayed := 0
			for _, target := range targets {
				require.False(t, r.send(target, "", []byte("junk")), "%s writing to %s", name, target)
				for relay, body := range relays {
					if r.send(relay, target, []byte(body)) {
						relayed++
					}
				}
			}
			require.Greater(t, relayed, 3*len(targets), "the broker did take requests with those reply subjects")
			other := ns.APIPrefix() + ".CONSUMER.MSG.NEXT." + events + "." + schema.Consumer("university", 0)
			require.False(t, r.send(other, r.inbox(), nil), "%s pulling from another's consumer", name)
			require.False(t, r.send(ns.APIPrefix()+".CONSUMER.CREATE."+events, r.inbox(), nil), "%s making a consumer", name)
		}
		w.Stop("ca", "gm", "cloud") // each answers what it has taken before it stops

		for r, err := range gm.Replay(t.Context(), before[0][events], gm.AllEvents()) {
			require.NoError(t, err)
			require.IsType(t, schema.RequestDenied{}, r.Event, "at position %d: %v", r.Position, r.Problem)
			before[0][events] = r.Position
		}
		require.Equal(t, before, []map[string]uint64{streamWrites(t, gm), streamWrites(t, cloud)})
		w.Start("ca", "gm", "cloud")
		w.exact("lab", "load")
	})
}
