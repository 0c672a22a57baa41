// Package cloudstore is the cloud's storage on JetStream.
//
//	catalog stream    what counts, in one order: versions, batches, revisions, update keys, completions
//	pointers bucket   where each batch is now, if it has moved since its upload
//	jobs stream       the work queue of re-encryption
//	a bucket for each version, with that version's ciphertexts and the update key that leads out of it
//
// Deleting a message leaves its bytes in the broker's files, and deleting a
// bucket does not. So when no batch is left in a version, its bucket goes, and
// with it the old ciphertexts, the abandoned uploads and the spent update key.
package cloudstore

import (
	"context"
	"slices"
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
	kindEntry   schema.Kind = "catalog"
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

func (s *Store) subject(kind schema.Kind) string {
	return s.node.Namespace.Subject("cloud", string(kind))
}

func (s *Store) catalogStream() string { return s.node.Namespace.Resource("catalog") }
func (s *Store) pointerBucket() string { return s.node.Namespace.Resource("pointers") }

// Provision makes whatever of the storage is missing, but for the queue, which RepairQueue makes. Only the cloud may.
func Provision(ctx context.Context, n *party.Node) error {
	js, err := jetstream.New(n.Conn)
	if err != nil {
		return err
	}
	s := &Store{node: n, js: js}
	ctx, cancel := n.WithTimeout(ctx)
	defer cancel()
	_, err = streams.Ensure(ctx, js, jetstream.StreamConfig{
		Name:        s.catalogStream(),
		Description: "Which batches and update keys count",
		Subjects:    []string{s.subject(kindEntry)},
		Replicas:    n.Folder.Broker.Replicas,
		DenyDelete:  true,
		DenyPurge:   true,
		Discard:     jetstream.DiscardNew,
		AllowDirect: true,
	})
	if err != nil {
		return err
	}
	// This is a key-value bucket in all but one setting, which the key-value API
	// does not offer: with no direct gets, a replica that is behind never answers.
	_, err = streams.Ensure(ctx, js, jetstream.StreamConfig{
		Name:              "KV_" + s.pointerBucket(),
		Description:       "Where each re-encrypted batch is",
		Subjects:          []string{"$KV." + s.pointerBucket() + ".>"},
		Replicas:          n.Folder.Broker.Replicas,
		MaxMsgsPerSubject: 1,
		AllowRollup:       true,
		DenyDelete:        true,
		Discard:           jetstream.DiscardNew,
	})
	return err
}

// Open reaches the storage, once the cloud has provisioned it.
func Open(ctx context.Context, n *party.Node) (*Store, error) {
	js, err := jetstream.New(n.Conn)
	if err != nil {
		return nil, err
	}
	s := &Store{node: n, js: js}
	return s, s.retry(ctx, func(ctx context.Context) (err error) {
		s.pointers, err = js.KeyValue(ctx, s.pointerBucket())
		return err
	})
}

// retry repeats one exchange with the broker until it succeeds, or the party's time-out ends.
func (s *Store) retry(ctx context.Context, try func(context.Context) error) error {
	ctx, cancel := s.node.WithTimeout(ctx)
	defer cancel()
	return flow.Retry(ctx, try)
}

func (s *Store) reader(stream string) streams.Reader {
	return streams.Reader{
		Conn:     s.node.Conn,
		Stream:   stream,
		Maker:    schema.RoleCloud,
		Timeout:  s.node.Timeout,
		Replicas: s.node.Folder.Broker.Replicas,
	}
}

// sign makes one of the cloud's own messages.
func sign[T any](s *Store, subject string, kind schema.Kind, payload T) ([]byte, error) {
	return schema.Sign(s.node.Identity.Signer(), s.node.Header(subject, kind), payload)
}

// open checks one of the cloud's own messages. Each kind has a subject of its own, which is signed.
func open[T any](ctx context.Context, s *Store, subject string, data []byte, senders ...schema.Role) (payload T, err error) {
	env, err := schema.Open(data)
	if err != nil {
		return payload, err
	}
	role, err := s.node.Verify(ctx, env, env.Header.Subject)
	if err != nil {
		return payload, err
	}
	if !slices.Contains(senders, role) {
		return payload, schema.ErrDenied.Withf("%q may not write to %s", env.Header.Sender, subject)
	}
	if err := checkSignedSubject(env.Header, subject); err != nil {
		return payload, err
	}
	return schema.Unmarshal[T](env.Payload)
}
