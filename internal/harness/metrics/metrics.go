// Package metrics is what a simulated run has measured, and writes it as JSON and as tidy CSV.
// People script against the names in its tags, so add to them and change none.
package metrics

import (
	"math"
	"slices"
	"time"

	"github.com/ehrshare/ehrshare/schema"
)

// Run is metrics.json. A figure that could not be measured is null.
type Run struct {
	Revocations []Revocation `json:"revocations"`
	Operations  []Operation  `json:"operations"`
	Parties     []Party      `json:"parties"`
	Gains       []Gain       `json:"gains"`
	Totals      Totals       `json:"totals"`
}

// Revocation is one version that took rights away. Start is in seconds since the run began.
// Waited is how long the oldest of its rights was held back, for a group or by a busy operator. The rest are seconds since Start.
type Revocation struct {
	Version   uint64   `json:"version"`
	Rights    int      `json:"rights"`
	Start     float64  `json:"start"`
	Waited    float64  `json:"waited"`
	Returned  *float64 `json:"returned"`
	UpdateKey *float64 `json:"update_key"`
	CaughtUp  *float64 `json:"caught_up"`
	Exposure  *float64 `json:"exposure"`
}

// Outcome is how an operation ended.
type Outcome string

// The outcomes.
const (
	OK         Outcome = "ok"
	Denied     Outcome = "denied"  // a computation without the right
	Refused    Outcome = "refused" // a change that the GM did not make
	Unanswered Outcome = "unanswered"
	Failed     Outcome = "failed"
)

// Operation is one step of one party.
type Operation struct {
	Kind    string  `json:"kind"`
	Party   string  `json:"party"`
	Start   float64 `json:"start"`
	Seconds float64 `json:"seconds"`
	Records int     `json:"records"`
	Outcome Outcome `json:"outcome"`
}

// Party is what crossed one party's link, and what its processes used.
type Party struct {
	Name          string      `json:"name"`
	Role          schema.Role `json:"role"`
	BytesSent     int64       `json:"bytes_sent"`
	BytesReceived int64       `json:"bytes_received"`
	CPUSeconds    *float64    `json:"cpu_seconds"`
}

// The behaviours that can gain something.
const (
	KeepsKeys = "keeps-keys"
	Colludes  = "colludes"
	Curious   = "curious"
	Offline   = "offline"
)

// Gain is what one behaviour got one party: Gained of the Records that it tried.
type Gain struct {
	Party     string `json:"party"`
	Behaviour string `json:"behaviour"`
	Gained    int    `json:"gained"`
	Records   int    `json:"records"`
	Detail    string `json:"detail"`
}

// Totals sum a run up. The unit and about tags are for whoever plots them.
type Totals struct {
	Seconds         float64  `json:"seconds" unit:"seconds" about:"The whole run"`
	Records         int64    `json:"records" unit:"records" about:"Records stored"`
	Revocations     int      `json:"revocations" unit:"versions" about:"Revocations"`
	ExposureMedian  *float64 `json:"exposure_median" unit:"seconds" about:"Until the old ciphertexts are gone, median"`
	ExposureMax     *float64 `json:"exposure_max" unit:"seconds" about:"Until the old ciphertexts are gone, longest"`
	PeakStoredBytes int64    `json:"peak_stored_bytes" unit:"bytes" about:"The most that a broker stored"`
	RightsRevoked   int      `json:"rights_revoked" unit:"rights" about:"Rights revoked"`
	WaitedMax       *float64 `json:"waited_max" unit:"seconds" about:"The longest that a right waited for its group"`
	TrafficBytes    int64    `json:"traffic_bytes" unit:"bytes" about:"Bytes to and from the broker"`
	CPUSeconds      *float64 `json:"cpu_seconds" unit:"seconds" about:"Processor time of all processes"`
	GainKeepsKeys   *float64 `json:"gain_keeps_keys" unit:"share of records" about:"Results got with revoked keys"`
	GainColludes    *float64 `json:"gain_colludes" unit:"share of records" about:"Records decoded by colluders"`
	GainCurious     *float64 `json:"gain_curious" unit:"share of records" about:"Records decoded by a curious institution"`
}

// Seconds rounds to a tenth of a millisecond, which is finer than anything here is measured.
func Seconds(d time.Duration) float64 { return d.Round(100 * time.Microsecond).Seconds() }

// Median is that of one or more values.
func Median(values []float64) float64 {
	sorted := slices.Sorted(slices.Values(values))
	return tidy((sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2)
}

// tidy drops the digits that binary fractions leave behind.
func tidy(x float64) float64 { return math.Round(x*1e6) / 1e6 }

// Sum fills in the totals that follow from the lists.
func (r *Run) Sum() {
	t := &r.Totals
	var exposures, waits []float64
	for _, v := range r.Revocations {
		t.Revocations, t.RightsRevoked, waits = t.Revocations+1, t.RightsRevoked+v.Rights, append(waits, v.Waited)
		if v.Exposure != nil {
			exposures = append(exposures, *v.Exposure)
		}
	}
	if len(waits) > 0 {
		t.WaitedMax = new(slices.Max(waits))
	}
	// One that never ended has no figure, and the others' would flatter the run.
	if len(exposures) > 0 && len(exposures) == len(waits) {
		t.ExposureMedian, t.ExposureMax = new(Median(exposures)), new(slices.Max(exposures))
	}
	var used float64
	for _, p := range r.Parties {
		if p.Role != schema.BrokerName { // its bytes are the others' again
			t.TrafficBytes += p.BytesSent + p.BytesReceived
		}
		if p.CPUSeconds != nil {
			used += *p.CPUSeconds
		}
	}
	// Where the agents share the simulator's process, an outside agent's time is not the run's.
	if slices.ContainsFunc(r.Parties, func(p Party) bool { return p.Role == schema.RoleCloud && p.CPUSeconds != nil }) {
		t.CPUSeconds = new(tidy(used))
	}
	t.GainKeepsKeys, t.GainColludes, t.GainCurious = r.share(KeepsKeys), r.share(Colludes), r.share(Curious)
}

// share is the largest that any party got by a behaviour.
func (r *Run) share(behaviour string) (largest *float64) {
	for _, g := range r.Gains {
		if share := tidy(float64(g.Gained) / float64(max(g.Records, 1))); g.Behaviour == behaviour && (largest == nil || share > *largest) {
			largest = &share
		}
	}
	return largest
}
