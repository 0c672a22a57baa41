package rpc

import (
	"time"

	"github.com/ehrshare/ehrshare/schema"
)

const (
	// defaultReplyThreshold is the age from which a NATS server may drop a reply across accounts, unless the export sets a longer one.
	defaultReplyThreshold = 2 * time.Minute
	// maxLateLosses allows for a reply that is lost for another reason, such as a restart of the service.
	maxLateLosses = 2
)

// lateReplies notices that the broker drops a call's replies for their age. The service makes
// progress on each attempt, so such a call would never time out, and would be repeated for ever.
type lateReplies struct {
	threshold time.Duration

	sent   time.Time // of the current attempt
	worked bool      // the service has said that it is at work on that attempt
	losses int
}

func (l *lateReplies) attemptSent(now time.Time) {
	l.sent = now
	l.worked = false
}

// hear takes an answer that does not end the call, and reports whether to give up.
func (l *lateReplies) hear(kind eventKind, now time.Time) bool {
	if kind == notAtWork && l.worked && now.Sub(l.sent) >= l.threshold {
		l.losses++
	}
	l.worked = kind == atWork
	return l.losses >= maxLateLosses
}

func errRepliesDropped(op schema.Operation) error {
	return schema.ErrLimit.Withf("the %s works for minutes on the %s request, and its reply was lost %d times, as happens when the broker's exports set no response_threshold; "+
		"upgrade the embedded broker, or write the accounts again with `ehrshare nats-config` and reload the servers", op.Service, op.Name, maxLateLosses)
}
