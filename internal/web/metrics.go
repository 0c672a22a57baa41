package web

import (
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"
)

func metricsHandler(w *watcher) http.Handler {
	registry := prometheus.NewRegistry()
	prometheus.WrapRegistererWith(prometheus.Labels{"deployment": w.deployment}, registry).MustRegister(collector{w})
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{})
}

// collector works out the metrics at each scrape. No label takes a party's name,
// so the number of series is the same for any deployment.
type collector struct{ watcher *watcher }

// Describe names nothing ahead, since which metrics there are depends on what is known.
func (collector) Describe(chan<- *prometheus.Desc) {}

// Collect leaves out what is not known, where a zero would pass for good news.
func (c collector) Collect(out chan<- prometheus.Metric) {
	now := time.Now()
	c.watcher.mu.RLock()
	s := c.watcher.summarise(now)
	c.watcher.mu.RUnlock()

	send := func(kind prometheus.ValueType, name, help string, value float64, labels prometheus.Labels) {
		out <- prometheus.MustNewConstMetric(prometheus.NewDesc("ehrshare_"+name, help, nil, labels), kind, value)
	}
	gauge := func(name, help string, value float64) { send(prometheus.GaugeValue, name, help, value, nil) }
	age := func(since time.Time) float64 {
		if since.IsZero() {
			return 0
		}
		return max(now.Sub(since).Seconds(), 0) // the sender's clock may be ahead
	}

	gauge("healthy", "1 while the page says that all is well.", truth(s.Level == levelWell))
	gauge("console_current", "1 while the console has fresh word of both the events and the services.", truth(s.Services != nil))
	if s.whole || !s.intact {
		gauge("history_intact", "0 if the ledger is broken, events are lost, or a message was rejected.", truth(s.intact))
	}
	// A counter that climbed again while the history is read would look like a burst.
	if s.whole {
		gauge("version", "The ledger's current version.", float64(s.Version))
		gauge("unfinished_revocations", "Versions whose old ciphertexts are not yet deleted.", float64(s.Unfinished))
		gauge("oldest_unfinished_revocation_age_seconds", "The age of the oldest of those versions, or 0.", age(s.Oldest))
		gauge("ineffective_revocations", "Revoked rights that an institution can rebuild from those that it holds.", float64(s.ineffective))
		gauge("erased_records_waiting", "Erased records whose bytes are still on the broker.", float64(s.Stock.Waiting))
		gauge("oldest_waiting_erasure_age_seconds", "The age of the oldest erasure that waits for a purge, or 0.", age(s.Stock.Since))
		send(prometheus.CounterValue, "rejected_messages_total", "Messages in the event stream that are forged, altered or out of order.", float64(s.rejected), nil)
		for role, count := range s.Denials {
			send(prometheus.CounterValue, "denials_total", "Requests that a service has refused.", float64(count), prometheus.Labels{"service": string(role)})
		}
	}
	if s.Services != nil {
		for _, service := range s.Services.Needed {
			send(prometheus.GaugeValue, "service_up", "1 if the service answers.", truth(service.Up), prometheus.Labels{"service": string(service.Role)})
		}
		for state, count := range map[string]int{"up": s.Services.WorkersUp, "down": s.Services.WorkersDown} {
			send(prometheus.GaugeValue, "workers", "Enrolled workers, by whether they answer.", float64(count), prometheus.Labels{"state": state})
		}
	}
	if s.Batches != nil {
		gauge("batches_behind", "Batches that are not known to be at the current version.", float64(s.Batches.Behind))
		gauge("batches_failing", "Batches whose re-encryption keeps failing, up to 100.", float64(s.Batches.Failing))
	}
	if s.Room != nil {
		gauge("store_used_bytes", "What the deployment takes of the limit on storage, in one replica.", float64(s.Room.sizes.Used))
	}
	if s.Room != nil && s.Room.sizes.Limit > 0 {
		gauge("store_limit_bytes", "The least limit on storage that the cloud knows of.", float64(s.Room.sizes.Limit))
		gauge("room_left_bytes", "How much more can be uploaded.", float64(s.Room.sizes.Left))
		gauge("room_short_bytes", "How much room a re-encryption lacks, or 0.", float64(s.Room.sizes.Short))
	}
}

func truth(b bool) float64 {
	if b {
		return 1
	}
	return 0
}
