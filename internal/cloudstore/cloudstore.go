package cloudstore

import (
	"context"
	"errors"
	"io"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/transport/flow"
	"github.com/ehrshare/ehrshare/internal/transport/streams"
	"github.com/ehrshare/ehrshare/schema"
)

// The kinds of the cloud's own messages. Each is also the last token of its subject.
const (
	kindRecord  schema.Kind = "catalog"
	kindPointer schema.Kind = "pointer"
	kindJob     schema.Kind = "job"
	kindOutcome schema.Kind = "outcome"
)

// Store is the storage as the cloud or one of its workers reaches it.
type Store struct {
	node     *party.Node
	js       jetstream.JetStream
	pointers jetstream.KeyValue
	buckets  sync.Map    // version → jetstream.KeyValue
	purging  atomic.Bool // whether the queue is for workers that can purge
}

func (v *Store) subject(kind schema.Kind) string {
	return v.node.Namespace.Subject("cloud", string(kind))
}
func (v *Store) catalogStream() string { return v.node.Namespace.Resource("catalog") }
func (v *Store) pointerBucket() string { return v.node.Namespace.Resource("pointers") }
func (v *Store) bucketPrefix() string  { return v.node.Namespace.Resource("v") }
func (v *Store) bucket(version uint64) string {
	return v.bucketPrefix() + strconv.FormatUint(version, 10)
}

// Provision makes whatever of the storage is missing, but for the queue, which RepairQueue makes. Only the cloud may.
func Provision(ctx context.Context, n *party.Node) error {
	js, err := jetstream.New(n.Conn)
	if err != nil {
		return err
	}
	v := &Store{node: n, js: js}
	ctx, cancel := n.WithTimeout(ctx)
	defer cancel()
	if _, err := streams.Ensure(ctx, js, jetstream.StreamConfig{
		Name: v.catalogStream(), Description: "Which batches and update keys count",
		Subjects: []string{v.subject(kindRecord)}, Replicas: n.Folder.Broker.Replicas,
		DenyDelete: true, DenyPurge: true, Discard: jetstream.DiscardNew, AllowDirect: true,
	}); err != nil {
		return err
	}
	// This is a key-value bucket in all but one setting, which the key-value API
	// does not offer: with no direct gets, a replica that is behind never answers.
	_, err = streams.Ensure(ctx, js, jetstream.StreamConfig{
		Name: "KV_" + v.pointerBucket(), Description: "Where each re-encrypted batch is",
		Subjects: []string{"$KV." + v.pointerBucket() + ".>"}, Replicas: n.Folder.Broker.Replicas,
		MaxMsgsPerSubject: 1, AllowRollup: true, DenyDelete: true, Discard: jetstream.DiscardNew,
	})
	return err
}

// Open reaches the storage, once the cloud has provisioned it.
func Open(ctx context.Context, n *party.Node) (*Store, error) {
	js, err := jetstream.New(n.Conn)
	if err != nil {
		return nil, err
	}
	v := &Store{node: n, js: js}
	ctx, cancel := n.WithTimeout(ctx)
	defer cancel()
	return v, flow.Retry(ctx, func(ctx context.Context) (err error) {
		v.pointers, err = js.KeyValue(ctx, v.pointerBucket())
		return err
	})
}

func sign[T any](v *Store, subject string, kind schema.Kind, payload T) ([]byte, error) {
	return schema.Sign(v.node.Identity.Signer(), v.node.Header(subject, kind), payload)
}

// secondFormat ends the signed subject of a message that release 1 must not act on. It
// then finds the signature wrong: its cloud stops, and its worker drops the job.
// A later release can do the same to this one, with the next number.
const secondFormat = ".format-2"

func signedFor(subject string, second bool) string {
	if second {
		return subject + secondFormat
	}
	return subject
}

// open checks one of the cloud's own messages. Each kind has a subject of its own, which is signed.
func open[T any](ctx context.Context, v *Store, subject string, data []byte, senders ...schema.Role) (payload T, err error) {
	env, err := schema.Open(data)
	if err != nil {
		return payload, err
	}
	role, err := v.node.Verify(ctx, env, env.Header.Subject)
	switch signed := env.Header.Subject; {
	case err != nil:
		return payload, err
	case !slices.Contains(senders, role):
		return payload, schema.ErrDenied.Withf("%q may not write to %s", env.Header.Sender, subject)
	case signed != subject+secondFormat && strings.HasPrefix(signed, subject+".format-"):
		return payload, errors.New("it is from a later release, and may not be passed over; upgrade this ehrshare")
	case signed != subject+secondFormat && signed != subject:
		return payload, schema.ErrUnauthenticated.Withf("%q signed the message for another subject", env.Header.Sender)
	}
	return schema.Unmarshal[T](env.Payload)
}

// CreateBucket makes a version's bucket. Call it only just before the record that opens
// the version, or while the version is not completed, so that a deleted bucket never comes back.
func (v *Store) CreateBucket(ctx context.Context, version uint64) error {
	ctx, cancel := v.node.WithTimeout(ctx)
	defer cancel()
	_, err := streams.EnsureBucket(ctx, v.js, jetstream.KeyValueConfig{
		Bucket: v.bucket(version), Description: "Ciphertexts of one version", Replicas: v.node.Folder.Broker.Replicas,
	})
	return err
}

// Bucket is the bucket of one version.
func (v *Store) Bucket(ctx context.Context, version uint64) (streams.ChunkStore, error) {
	cached, _ := v.buckets.Load(version)
	kv, ok := cached.(jetstream.KeyValue)
	if !ok {
		ctx, cancel := v.node.WithTimeout(ctx)
		defer cancel()
		err := flow.Retry(ctx, func(ctx context.Context) (err error) {
			if kv, err = v.js.KeyValue(ctx, v.bucket(version)); errors.Is(err, jetstream.ErrBucketNotFound) {
				return nil
			}
			return err
		})
		if err != nil {
			return streams.ChunkStore{}, err
		}
		if kv == nil {
			return streams.ChunkStore{}, streams.ErrMissing
		}
		v.buckets.Store(version, kv)
	}
	return streams.ChunkStore{KV: kv, Timeout: v.node.Timeout, Perishable: true}, nil
}

// Get reads a whole object.
func (v *Store) Get(ctx context.Context, at Location) ([]byte, error) {
	bucket, err := v.Bucket(ctx, at.Version)
	if err != nil {
		return nil, err
	}
	return bucket.Get(ctx, at.Name, at.Blob)
}

// Copy is Get for an object that is too large to hold. What it has written counts only if it returns nil.
func (v *Store) Copy(ctx context.Context, w io.Writer, at Location) error {
	bucket, err := v.Bucket(ctx, at.Version)
	if err != nil {
		return err
	}
	return bucket.Copy(ctx, w, at.Name, at.Blob)
}

// Put stores an object under a new name.
func (v *Store) Put(ctx context.Context, version uint64, data []byte) (Location, error) {
	at := Location{version, ObjectName(v.node.Identity.Name, party.NewAttempt()), schema.NewBlob(data, streams.ChunkSize(v.node.Conn))}
	bucket, err := v.Bucket(ctx, version)
	if err != nil {
		return at, err
	}
	if err = bucket.Put(ctx, at.Name, at.Blob, data); err != nil {
		v.Discard(ctx, at)
	}
	return at, err
}

// ObjectName keeps each writer's objects apart from all others'.
func ObjectName(writer, attempt string) string { return schema.Token(writer) + "." + attempt }

// versions lists those that have a bucket.
func (v *Store) versions(ctx context.Context) (versions []uint64, err error) {
	ctx, cancel := v.node.WithTimeout(ctx)
	defer cancel()
	err = flow.Retry(ctx, func(ctx context.Context) error {
		versions = nil
		streams := v.js.StreamNames(ctx)
		for name := range streams.Name() {
			digits, ours := strings.CutPrefix(name, "KV_"+v.bucketPrefix())
			if n, err := strconv.ParseUint(digits, 10, 64); ours && err == nil {
				versions = append(versions, n)
			}
		}
		return errors.Join(streams.Err(), ctx.Err())
	})
	return versions, err
}

// DeleteBefore deletes the buckets of all older versions.
func (v *Store) DeleteBefore(ctx context.Context, version uint64) error {
	versions, err := v.versions(ctx)
	if err != nil {
		return err
	}
	ctx, cancel := v.node.WithTimeout(ctx)
	defer cancel()
	return flow.Retry(ctx, func(ctx context.Context) error {
		for _, n := range versions {
			if n >= version {
				continue
			}
			if err := v.js.DeleteKeyValue(ctx, v.bucket(n)); err != nil && !errors.Is(err, jetstream.ErrBucketNotFound) {
				return err
			}
			v.buckets.Delete(n)
		}
		return nil
	})
}

// Pointer says which copy of a batch counts.
type Pointer struct {
	Location
	revision uint64 // 0 while the batch is where it was uploaded to
}

func (v *Store) pointerSubject(batch int) string {
	return v.subject(kindPointer) + "." + strconv.Itoa(batch)
}

// Locate reads a batch's pointer from the leader.
func (v *Store) Locate(ctx context.Context, batch int, origin Location) (Pointer, error) {
	ctx, cancel := v.node.WithTimeout(ctx)
	defer cancel()
	var entry jetstream.KeyValueEntry
	err := flow.Retry(ctx, func(ctx context.Context) (err error) {
		if entry, err = v.pointers.Get(ctx, strconv.Itoa(batch)); errors.Is(err, jetstream.ErrKeyNotFound) {
			return nil
		}
		return err
	})
	if err != nil || entry == nil {
		return Pointer{Location: origin}, err
	}
	at, err := open[Location](ctx, v, v.pointerSubject(batch), entry.Value(), schema.RoleCloud, schema.RoleWorker)
	return Pointer{at, entry.Revision()}, err
}

// Point moves a batch's pointer, if nobody has since it was read. This one
// comparison is what makes a re-encryption count exactly once.
func (v *Store) Point(ctx context.Context, batch int, from Pointer, to Location) (moved bool, err error) {
	data, err := sign(v, v.pointerSubject(batch), kindPointer, to)
	if err != nil {
		return false, err
	}
	ctx, cancel := v.node.WithTimeout(ctx)
	defer cancel()
	err = flow.Retry(ctx, func(ctx context.Context) error {
		_, err := v.pointers.Update(ctx, strconv.Itoa(batch), data, from.revision)
		moved = err == nil
		if streams.Conflict(err) {
			return nil
		}
		return err
	})
	return moved, err
}
