package web

import (
	"encoding/json"
	"fmt"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"
	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/agents"
	"github.com/ehrshare/ehrshare/client"
	"github.com/ehrshare/ehrshare/ehrtest"
	"github.com/ehrshare/ehrshare/internal/deploy"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/schema"
)

const manyInstitutions, manyEvents = 1000, 100_000

func institution(i int) string { return fmt.Sprintf("Institution %04d", i%manyInstitutions) }

// largeHistory has institutions with ten rights each, a finding on each tenth grant, and a revocation among each hundred later events.
func largeHistory(length int) *history {
	h := newHistory()
	for i := range manyInstitutions {
		h.tell(enrolled(institution(i), schema.RoleInstitution))
		for f := range 10 {
			grant := schema.Granted{Right: right(institution(i), fmt.Sprint("score-", f))}
			if f == 9 {
				grant.Findings = []schema.Finding{{Kind: schema.FindingReadOff, Columns: []string{"age"}, From: []string{"score-9"}}}
			}
			h.tell(grant)
		}
	}
	for n := 0; h.feed.added < length; n++ {
		switch version := uint64(n/100 + 2); {
		case n%100 == 0:
			h.tell(schema.VersionBumped{Version: version, Revoked: []schema.Right{right(institution(n/100), "score-0")}, Reason: "synthetic"})
		case n%100 == 9:
			h.tell(schema.ReencryptionCompleted{Version: version})
		case n%10 == 1:
			h.tell(schema.BatchStored{Batch: n, Holder: fmt.Sprint("Hospital ", n%997), Records: 4096})
		default:
			h.tell(schema.CiphertextsServed{Right: right(institution(n), "score-1"), Records: int64(n)})
		}
	}
	return h
}

func encodedState(tb testing.TB, w *watcher, s selection) []byte {
	body, err := json.Marshal(w.state(s, epoch))
	require.NoError(tb, err)
	return body
}

func TestAnAnswerStaysSmall(t *testing.T) {
	t.Parallel()
	h := largeHistory(manyEvents)
	sweeping := schema.VersionBumped{Version: 5000, Reason: strings.Repeat("long ", 10_000)}
	for i := range manyInstitutions {
		h.tell(schema.Granted{Right: right(institution(0), fmt.Sprint("extra-", i))})
		sweeping.Revoked = append(sweeping.Revoked, right(institution(i), "score-1"))
	}
	require.Less(t, len(encodedState(t, soundWatcher(h.tell(sweeping), epoch), selection{})), 16<<10)
}

func liveHeap() float64 {
	runtime.GC()
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc) / 1e6
}

// BenchmarkState is one refresh of the page.
func BenchmarkState(b *testing.B) {
	before := liveHeap()
	w := soundWatcher(largeHistory(manyEvents), epoch)
	held := liveHeap() - before
	search := query{text: "institution 0042"}
	for name, s := range map[string]selection{"unfiltered": {}, "filtered": {rights: search, feed: feedQuery{query: search}}} {
		b.Run(name, func(b *testing.B) {
			var body []byte
			for b.Loop() {
				body = encodedState(b, w, s)
			}
			b.ReportMetric(float64(len(body)), "B/answer")
			b.ReportMetric(held, "MB-history")
		})
	}
}

// BenchmarkStart is the time until a new console has read and verified a real
// stream, and says that all is well. Setting that up takes a minute or so.
func BenchmarkStart(b *testing.B) {
	d := ehrtest.Start(b, ehrtest.Config{Functions: map[string]ehrtest.Weights{"risk": {"age": "1", "sbp": "1", "ldl": "1"}}})
	operator := client.New(client.Config{Dir: d.Dir(), URL: d.URL()})
	defer operator.Close()
	for i := range manyInstitutions {
		d.Enroll(institution(i), schema.RoleInstitution)
		_, err := operator.Grant(b.Context(), institution(i), "risk")
		require.NoError(b, err)
	}
	d.Observer("auditor")
	ca, err := party.OpenShared(b.Context(), agents.Config{Dir: deploy.Layout(d.Dir()).Party("ca"), URL: d.URL()})
	require.NoError(b, err)
	defer ca.Close()
	for n := 2 * manyInstitutions; n < manyEvents; n++ {
		msg, err := ca.SignEvent(schema.KeyIssued{Right: right(institution(n), "risk"), Version: 1}, fmt.Sprint(n), nil)
		require.NoError(b, err)
		_, err = ca.Public.PublishAsync(msg.Subject, msg.Data, jetstream.WithStallWait(time.Minute))
		require.NoError(b, err)
	}
	<-ca.Public.PublishAsyncComplete()

	for b.Loop() {
		s := &site{t: b, client: operator.As("auditor")}
		s.open(Config{Listen: "127.0.0.1:0", pace: usualPace})
		now := s.untilWell()
		require.GreaterOrEqual(b, now.Events, manyEvents)
		require.Equal(b, manyInstitutions, now.Held)
		require.NoError(b, s.console.Close())
	}
}
