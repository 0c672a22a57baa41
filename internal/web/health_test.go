package web

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/client"
	"github.com/ehrshare/ehrshare/schema"
)

// soundWatcher has read a history to its end, and has heard that all services are up, just before now.
func soundWatcher(h *history, now time.Time) *watcher {
	w := &watcher{pace: usualPace, history: h}
	w.noteRead(nil, now)
	w.answer = answer{time: now, status: &client.Status{Cloud: &schema.CloudStatus{}, Services: []client.Service{
		{Name: "ca", Role: schema.RoleCA, Up: true}, {Name: "spare", Role: schema.RoleWorker},
	}}}
	return w
}

func TestAllIsWellOnlyOnFreshGoodNews(t *testing.T) {
	require.Equal(t, levelWell, soundWatcher(newHistory(), epoch).summarise(epoch).Level)
	long := epoch.Add(-time.Minute)
	for name, c := range map[string]struct {
		spoil func(*watcher)
		level level
		title string
	}{
		"a read hangs":         {func(w *watcher) { w.noteRead(nil, long) }, levelProblem, "The broker does not answer"},
		"a read fails":         {func(w *watcher) { w.noteRead(schema.ErrUnavailable, epoch) }, levelProblem, "The broker does not answer"},
		"a read is refused":    {func(w *watcher) { w.noteRead(schema.ErrUnauthenticated, epoch) }, levelProblem, "The events cannot be read"},
		"a long backlog":       {func(w *watcher) { w.reading.ended = long }, levelUnknown, "Reading the events"},
		"a fresh history":      {func(w *watcher) { w.history = newHistory() }, levelUnknown, "Reading the events"},
		"no status yet":        {func(w *watcher) { w.answer = answer{} }, levelUnknown, "Asking the services"},
		"the status hangs":     {func(w *watcher) { w.answer.time = long }, levelProblem, "The services have stopped answering"},
		"the cloud stalls":     {func(w *watcher) { w.answer.err = schema.ErrFailed }, levelProblem, "The status check fails"},
		"a batch is failing":   {func(w *watcher) { w.answer.status.Cloud.Failing = make([]schema.ReencryptionFailing, 1) }, levelProblem, "Re-encryption is failing"},
		"an agent's rejection": {func(w *watcher) { w.history.tell(schema.EventRejected{Position: 7}) }, levelProblem, "A message was rejected"},
		"a status from before an outage": {func(w *watcher) {
			w.reading.ended, w.answer.time = epoch.Add(-10*time.Second), epoch.Add(-10*time.Second)
			w.noteRead(nil, epoch)
		}, levelUnknown, "Asking the services"},
	} {
		w := soundWatcher(newHistory(), epoch)
		c.spoil(w)
		s := w.summarise(epoch)
		require.Equal(t, []string{c.title}, titles(s.Concerns), name)
		require.Equal(t, c.level, s.Level, name)
	}
}

func TestErasuresThatOnlyTheCloudKnowsOfAreCounted(t *testing.T) {
	w := soundWatcher(newHistory().tell(schema.RecordsChanged{Holder: "north", Added: 5, Erased: 2, Version: 1}), epoch)
	require.Equal(t, stock{3, 2, epoch.Add(time.Second)}, w.summarise(epoch).Stock)
	*w.answer.status.Cloud = schema.CloudStatus{Unpurged: 3, UnpurgedSince: epoch.UnixMilli()}
	require.Equal(t, stock{3, 3, epoch}, w.summarise(epoch).Stock)
}
