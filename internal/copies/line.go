package copies

import (
	"bytes"
	"context"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/transport/flow"
	"github.com/ehrshare/ehrshare/schema"
)

const (
	askEvery              = time.Second
	kindClaim schema.Kind = "copy"
)

// line is how the copies of one service talk to each other. It lasts as long as the node's connection.
type line struct {
	node    *party.Node
	subject string
	inbox   string
	answers chan *nats.Msg
}

func openLine(n *party.Node) (*line, error) {
	l := &line{
		node:    n,
		subject: party.Copies(n.Namespace, n.Identity.Role),
		inbox:   n.Conn.NewInbox(),
		answers: make(chan *nats.Msg, enough),
	}
	_, err := n.Conn.Subscribe(l.inbox, func(msg *nats.Msg) {
		select {
		case l.answers <- msg:
		default: // those that are waiting say the same
		}
	})
	return l, err
}

func (l *line) sign(c claim) ([]byte, error) {
	return schema.Sign(l.node.Identity.Signer(), l.node.Header(l.subject, kindClaim), c)
}

// open returns the claim in a message. ok is false unless a copy of this service has signed it, and is at work.
func (l *line) open(msg *nats.Msg) (c claim, ok bool) {
	env, err := schema.Open(msg.Data)
	if err != nil || env.Verify(l.node.Identity.Party, l.subject) != nil {
		return c, false
	}
	c, err = schema.Unmarshal[claim](env.Payload)
	return c, err == nil && c.Copy != ""
}

// ask asks once who is at work, for a copy that is not. A late answer to an earlier question counts too.
func (l *line) ask(ctx context.Context) (answer, error) {
	conn := l.node.Conn
	question, err := l.sign(claim{})
	if err != nil {
		return offline, err
	}
	if conn.IsClosed() {
		return offline, nats.ErrConnectionClosed
	}
	if conn.PublishRequest(l.subject, l.inbox, question) != nil {
		return offline, nil
	}
	select {
	case msg := <-l.answers:
		for len(l.answers) > 0 {
			msg = <-l.answers
		}
		return l.understand(msg), nil
	case <-ctx.Done():
		return offline, ctx.Err()
	case <-time.After(askEvery):
	}
	if l.node.BrokerForbade(l.subject) {
		return offline, errForbidden
	}
	// The silence is a rival's only if the broker itself answers.
	ping, cancel := context.WithTimeout(ctx, l.node.Timeout)
	defer cancel()
	if !conn.IsConnected() || conn.FlushWithContext(ping) != nil {
		return offline, nil
	}
	return silence, nil
}

func (l *line) understand(msg *nats.Msg) answer {
	if len(msg.Data) == 0 && msg.Header.Get("Status") == "503" {
		return nobody
	}
	if _, ok := l.open(msg); ok {
		return rival
	}
	return silence
}

// hold answers for a copy that is at work, and calls giveWay if it hears of one that outranks it.
// The caller runs watch, which looks out for such a copy until its context ends, and then stops the answers.
func (l *line) hold(own claim, giveWay func()) (watch func(context.Context), err error) {
	signed, err := l.sign(own)
	if err != nil {
		return nil, err
	}
	hear := func(msg *nats.Msg) {
		if other, ok := l.open(msg); ok && other.outranks(own) {
			giveWay()
		}
	}
	questions, err := l.node.Conn.Subscribe(l.subject, func(msg *nats.Msg) {
		if !bytes.Equal(msg.Data, signed) { // its own question comes back too
			hear(msg)
			_ = msg.Respond(signed) // if it is lost, the other copy asks again
		}
	})
	if err != nil {
		return nil, err
	}
	return func(ctx context.Context) {
		defer func() { _ = questions.Unsubscribe() }()
		for {
			_ = l.node.Conn.PublishRequest(l.subject, l.inbox, signed) // it fails only while the broker is out of reach
			if !flow.Sleep(ctx, askEvery) {
				return
			}
			for len(l.answers) > 0 {
				hear(<-l.answers)
			}
		}
	}, nil
}
