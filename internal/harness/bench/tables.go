package bench

import (
	"fmt"
	"strings"
	"time"

	"github.com/ehrshare/ehrshare/internal/text/words"
)

func took(d time.Duration) string {
	switch {
	case d < 10*time.Millisecond:
		return fmt.Sprintf("%.1f ms", d.Seconds()*1000)
	case d < time.Second:
		return fmt.Sprintf("%d ms", d.Milliseconds())
	}
	return fmt.Sprintf("%.2f s", d.Seconds())
}

func megabytes(bytes int64) string {
	if bytes == 0 {
		return "not measured"
	}
	return fmt.Sprintf("%.0f MB", float64(bytes)/1e6)
}

func times(ratio float64) string { return fmt.Sprintf("%.2f", ratio) }

type table struct{ strings.Builder }

func (t *table) header(cells ...string) {
	t.WriteString("\n")
	t.row(cells...)
	t.WriteString(strings.Repeat("| --- ", len(cells)) + "|\n")
}

func (t *table) row(cells ...string) { t.WriteString("| " + strings.Join(cells, " | ") + " |\n") }

func (r results) tables() string {
	var t table
	if r.scales != nil {
		t.pools(r.scales)
		t.growth(r.scales[0], r.scales[1])
	}
	if r.flows != nil {
		t.header("case", "upload", "revoke", "update key", "re-encryption", "compute", "stored bytes per value", "largest agent")
	}
	for _, f := range r.flows {
		t.row(f.name, took(f.upload), took(f.call), took(f.key), took(f.reencrypt), took(f.compute), words.Grouped(int(f.storedBytes)/f.values), megabytes(f.peak))
	}
	for _, f := range r.flows {
		if f.large != nil {
			t.largeKey(f.large)
		}
	}
	if r.crowds != nil {
		t.header("institutions", "functions", "one enrolment", "one grant", "revoke", "broadcasts", fmt.Sprintf("then until one institution has its %d new keys", functionsEach))
	}
	for _, c := range r.crowds {
		t.row(words.Grouped(c.institutions), words.Grouped(c.functions), took(c.enrol), took(c.grant), took(c.revoke), megabytes(c.broadcastBytes), took(c.keyUpdate))
	}
	if a := r.absence; a.versions > 0 {
		t.header("an institution downloads", "bytes", "times its first key")
		for i, bytes := range []int64{a.first, a.withCA, a.broadcasts} {
			what := []string{"for its first key", fmt.Sprintf("after missing %d versions", a.versions), "the same, with the CA down"}[i]
			t.row(what, words.Bytes(bytes), times(float64(bytes)/float64(a.first)))
		}
	}
	return t.String()
}

func (t *table) largeKey(k *largeKey) {
	t.header("update key", "from revoke until the cloud has it", "bare UptKeyGen", "bare put", "bare get", "times the bare sum")
	t.row(megabytes(k.bytes), took(k.delivery), took(k.generate), took(k.put), took(k.get), times(k.delivery.Seconds()/(k.generate+k.put+k.get).Seconds()))
	t.header("agent", "peak memory", "times the key")
	for _, p := range k.peaks {
		t.row(p.name, megabytes(p.bytes), times(float64(p.bytes)/float64(k.bytes)))
	}
}

func (t *table) pools(scales []scale) {
	t.header("records", "workers", "re-encryption", "records per second", "bare CTUpdate", "bare get and put", "times the bare sum")
	for _, s := range scales {
		for i, p := range s.pools {
			perSecond := int(float64(s.records)/p.reencrypt.Seconds()/1000) * 1000
			workers := words.Grouped(poolKinds[i].workers)
			if poolKinds[i].erasing {
				workers += ", with an erasure in each batch"
			}
			t.row(words.Grouped(s.records), workers, took(p.reencrypt), words.Grouped(perSecond), took(p.update), took(p.transfer), times(p.ratio()))
		}
	}
}

func (t *table) growth(small, large scale) {
	t.header("", words.Grouped(small.records)+" records", words.Grouped(large.records)+" records", "ratio")
	timed := func(name string, of func(scale) time.Duration, by float64) {
		t.row(name, took(of(small)), took(of(large)), times(of(large).Seconds()/of(small).Seconds()/by))
	}
	timed("revoke returns", func(s scale) time.Duration { return s.revoke }, 1)
	timed("then an unaffected institution's first result", func(s scale) time.Duration { return s.firstResult }, 1)
	timed("or the cloud has the update key", func(s scale) time.Duration { return s.key }, 1)
	records := float64(large.records) / float64(small.records)
	timed("upload (ratio per record)", func(s scale) time.Duration { return s.upload }, records)
	timed("compute (ratio per record)", func(s scale) time.Duration { return s.compute }, records)
	timed("re-encryption, two workers (ratio per record)", func(s scale) time.Duration { return s.pools[1].reencrypt }, records)
	for _, name := range watched {
		ratio := ""
		if small.peaks[name] > 0 {
			ratio = times(float64(large.peaks[name]) / float64(small.peaks[name]))
		}
		t.row("peak memory, "+strings.ReplaceAll(name, keeper, "institution"), megabytes(small.peaks[name]), megabytes(large.peaks[name]), ratio)
	}
	perValue := func(s scale) string {
		return fmt.Sprintf("%.1f", float64(s.storedBytes)/float64(s.records*clinical.columns))
	}
	t.row("stored bytes per value", perValue(small), perValue(large), "")
}
