package streams

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"strconv"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/ehrshare/ehrshare/internal/transport/flow"
	"github.com/ehrshare/ehrshare/schema"
)

// One read of a backlog asks for at most this much.
const (
	backlogMessages = 512
	backlogBytes    = flow.UsualChunk
)

// Stored is a message of a stream.
type Stored struct {
	Subject  string    `json:"subject"`
	Position uint64    `json:"seq"`
	Data     []byte    `json:"data"`
	Time     time.Time `json:"time"` // by the broker's clock
}

// Reader reads a stream in order, with no consumer. Any replica may supply a
// backlog, but only the stream's leader may say that there is no more, so a
// reader that reaches the end has seen every acknowledged message. It calls the
// JetStream API itself because the client library cannot be told which to ask.
type Reader struct {
	Conn     *nats.Conn
	API      string // the API's prefix; empty for the connection's own account
	Stream   string
	Maker    schema.Role   // the agent that creates the stream
	Timeout  time.Duration // for each read
	Replicas int           // as the deployment was made
	// Number, if set, gives a message's own number, where those that match the filter are
	// numbered from 1. A gap then shows even in a backlog that the server has filtered.
	Number func(Stored) uint64
}

// getRequest is the body of JetStream's calls that get messages.
type getRequest struct {
	From     uint64 `json:"seq,omitempty"`
	NextFor  string `json:"next_by_subj,omitempty"`
	LastFor  string `json:"last_by_subj,omitempty"`
	Batch    int    `json:"batch,omitempty"`
	MaxBytes int    `json:"max_bytes,omitempty"`
}

func (r Reader) subject(call string) string { return cmp.Or(r.API, "$JS.API") + call + r.Stream }

// askLeader gets one message from the stream's leader. It returns nil if none matches.
func (r Reader) askLeader(ctx context.Context, req getRequest) (found *Stored, err error) {
	ctx, cancel := context.WithTimeout(ctx, r.Timeout)
	defer cancel()
	body, err := json.Marshal(req)
	if err != nil {
		return nil, err
	}
	noStream := false
	err = flow.Retry(ctx, func(ctx context.Context) error {
		msg, err := r.Conn.RequestWithContext(ctx, r.subject(".STREAM.MSG.GET."), body)
		if err != nil {
			return err
		}
		var reply struct {
			Error   *jetstream.APIError
			Message *Stored
		}
		if err := json.Unmarshal(msg.Data, &reply); err != nil {
			return err
		}
		found = reply.Message
		switch {
		case reply.Error == nil && found == nil:
			return jetstream.ErrInvalidJetStreamResponse
		case reply.Error == nil, reply.Error.ErrorCode == jetstream.JSErrCodeMessageNotFound:
			return nil
		}
		noStream = reply.Error.ErrorCode == jetstream.JSErrCodeStreamNotFound
		return reply.Error
	})
	if noStream && errors.Is(err, schema.ErrUnavailable) {
		err = schema.ErrUnavailable.Withf("the broker has no stream %s; start the %s, which makes it, or check that this is the right broker", r.Stream, r.Maker)
	}
	return found, err
}

// backlog fetches the next messages in one go, from any replica. It is only a
// short cut, so on any trouble it returns what it has.
func (r Reader) backlog(ctx context.Context, after uint64, filter string) (messages []Stored) {
	ctx, cancel := flow.WithAttempt(ctx, flow.FirstAttempt)
	defer cancel()
	sub, err := r.Conn.SubscribeSync(r.Conn.NewInbox())
	if err != nil {
		return nil
	}
	defer func() { _ = sub.Unsubscribe() }()
	body, err := json.Marshal(getRequest{From: after + 1, NextFor: filter, Batch: backlogMessages, MaxBytes: backlogBytes})
	if err != nil || r.Conn.PublishRequest(r.subject(".DIRECT.GET."), sub.Subject, body) != nil {
		return nil
	}
	previous := "0"
	for {
		msg, err := sub.NextMsgWithContext(ctx)
		if err != nil {
			return messages
		}
		// Each message names the position of the one before it, which shows whether
		// one was lost on the way. The status that ends the batch has no position.
		position, err := strconv.ParseUint(serverHeader(msg, jetstream.SequenceHeader), 10, 64)
		if err != nil || serverHeader(msg, jetstream.LastSequenceHeader) != previous {
			return messages
		}
		stored, err := time.Parse(time.RFC3339Nano, serverHeader(msg, jetstream.TimeStampHeaer))
		if err != nil {
			return messages
		}
		messages = append(messages, Stored{Subject: serverHeader(msg, jetstream.SubjectHeader), Position: position, Data: msg.Data, Time: stored})
		flow.Progress(ctx)
		previous = strconv.FormatUint(position, 10)
	}
}

// serverHeader takes the last value, since the server adds its own after any of the publisher's.
func serverHeader(msg *nats.Msg, key string) string {
	if values := msg.Header.Values(key); len(values) > 0 {
		return values[len(values)-1]
	}
	return ""
}

// next is the leader's first message after a position that matches filter, or nil.
func (r Reader) next(ctx context.Context, after uint64, filter string) (*Stored, error) {
	return r.askLeader(ctx, getRequest{From: after + 1, NextFor: filter})
}

// Last is the leader's last message that matches filter, or nil.
func (r Reader) Last(ctx context.Context, filter string) (*Stored, error) {
	return r.askLeader(ctx, getRequest{LastFor: filter})
}

// End is the position of the last message that matches filter, or 0.
func (r Reader) End(ctx context.Context, filter string) (uint64, error) {
	last, err := r.Last(ctx, filter)
	if last == nil {
		return 0, err
	}
	return last.Position, nil
}
