package web

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/ehrshare/ehrshare/client"
	"github.com/ehrshare/ehrshare/schema"
)

// level says how well things are. The page's script and styles know these words.
type level string

const (
	levelWell    level = "well"
	levelUnknown level = "unknown" // the console is still finding out
	levelWarning level = "warning"
	levelProblem level = "problem"
)

// concern is one reason not to say that all is well. Its detail ends in the next step.
type concern struct {
	Level  level  `json:"level"`
	Title  string `json:"title"`
	Detail string `json:"detail"`
}

func problem(title, format string, args ...any) concern {
	return concern{levelProblem, title, fmt.Sprintf(format, args...)}
}

// withoutService says what stops while each service is down.
var withoutService = map[schema.Role]string{
	schema.RoleCA:    "New grants get no keys, and re-encryption waits.",
	schema.RoleGM:    "No right can be granted or revoked.",
	schema.RoleCloud: "There are no uploads, computations or re-encryption.",
}

// worst is levelWell only if there is no concern at all.
func worst(concerns []concern) level {
	for _, l := range []level{levelProblem, levelWarning, levelUnknown} {
		if slices.ContainsFunc(concerns, func(c concern) bool { return c.Level == l }) {
			return l
		}
	}
	return levelWell
}

func (w *watcher) concerns(now time.Time, ineffective []*finding) []concern {
	concerns := append([]concern{}, w.aboutFreshness(now)...)
	concerns = append(concerns, w.aboutHistory()...)
	if w.answered(now) {
		concerns = append(concerns, w.answer.concerns()...)
	}
	if len(ineffective) > 0 {
		f := ineffective[0]
		concerns = append(concerns, concern{levelWarning, "A revocation has no effect yet",
			fmt.Sprintf("%s can rebuild %s from %s. Revoke those too; the guard's findings list every such case.", f.Institution, f.Function, clip(strings.Join(f.from, ", ")))})
	}
	return concerns
}

// aboutFreshness is empty only while both the events and the status are fresh.
func (w *watcher) aboutFreshness(now time.Time) []concern {
	r := w.reading
	var c concern
	switch {
	case w.answered(now):
		return nil
	case r.broken != nil:
		c = problem("The ledger is broken", "%s. Then restart the console.", sentence(r.broken))
	case r.err != nil && !errors.Is(r.err, schema.ErrUnavailable):
		c = problem("The events cannot be read", "%s.", sentence(r.err))
	case r.err != nil:
		c = problem("The broker does not answer", "%s. It also shuts out an observer that was removed or given new keys. The console keeps trying.", sentence(r.err))
	case now.Sub(r.moved) > w.pace.readLasts:
		c = problem("The broker does not answer", "Check that it is running, and that this observer has not been removed or given new keys. The console keeps trying.")
	case !w.current(now):
		c = concern{levelUnknown, "Reading the events", "The figures are not complete until the console has caught up."}
	case w.answer.time.After(r.resumed):
		c = problem("The services have stopped answering", "Run `ehrshare status`, and read the cloud's log.")
	default:
		c = concern{levelUnknown, "Asking the services", "This takes a few seconds."}
	}
	return []concern{c}
}

// aboutHistory is empty while the event stream is whole and has nothing in it but events.
func (w *watcher) aboutHistory() (concerns []concern) {
	h, r := w.history, w.reading
	if !r.rewound.IsZero() {
		concerns = append(concerns, problem("The event stream has lost its end",
			"At %s the broker no longer had position %d, which it had served before. It was restored from a backup, or a crash cut it short. Run `ehrshare audit` and `ehrshare verify`, and then restart the console to clear this.",
			r.rewound.UTC().Format(time.RFC3339), r.rewoundAt))
	}
	if h.lost > 0 {
		concerns = append(concerns, problem("The broker has lost events",
			"It lacks %d in all, the first at position %d, so the figures here may be wrong. Check its disk; `ehrshare audit` lists the gaps.", h.lost, h.firstLost))
	}
	if last := h.lastRejection; last.Position > 0 {
		concerns = append(concerns, problem("A message was rejected",
			"Position %d: %s. No party has acted on it, but find out who can write to the broker; `ehrshare audit` lists every such message.", last.Position, last.Problem))
	}
	return concerns
}

// concerns passes over workers, which may come and go. If none is left, re-encryption stalls, and that is an error.
func (a answer) concerns() (concerns []concern) {
	if a.status != nil {
		for _, s := range a.status.Services {
			if effect, needed := withoutService[s.Role]; needed && !s.Up {
				concerns = append(concerns, problem(fmt.Sprintf("The %s does not answer", s.Role), "%s Check that it is running.", effect))
			}
		}
	}
	if a.err != nil && len(concerns) == 0 {
		concerns = append(concerns, problem("The status check fails", "%s.", sentence(a.err)))
	}
	if cloud := cloudOf(a.status); cloud != nil && len(cloud.Failing) > 0 {
		f := cloud.Failing[0]
		concerns = append(concerns, problem("Re-encryption is failing",
			"Batch %d: %s. The old ciphertexts stay until it succeeds; `ehrshare status` lists every such batch.", f.Batch, clip(f.Problem)))
	}
	return concerns
}

func cloudOf(status *client.Status) *schema.CloudStatus {
	if status == nil {
		return nil
	}
	return status.Cloud
}

// sentence gives an error a capital.
func sentence(err error) string {
	text := []rune(clip(err.Error()))
	first := min(len(text), 1)
	return strings.ToUpper(string(text[:first])) + string(text[first:])
}
