package report

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/ehrshare/ehrshare/internal/text/words"
	"github.com/ehrshare/ehrshare/schema"
)

// The lanes that every diagram has. The institutions' follow them.
const (
	laneOperator = iota
	laneGM
	laneCA
	laneCloud
	laneHolders
)

const (
	ownLanes      = 2 // more institutions of one sort than this share a lane
	ownBroadcasts = 3 // more broadcasts than this share a row
)

// diagram is one revocation: a lane per agent, and a row per message.
type diagram struct {
	Version       uint64
	Title, Status string
	Open, Stuck   bool
	Lanes         []lane
	Messages      []message
	Warnings      []string
}

type lane struct {
	Name, Note string
	Revoked    bool
	members    []string
}

// message is one row. Positions are percentages of the width.
type message struct {
	Time, Kind, Text string
	Class            string
	From             float64
	To, Blocked      []float64

	after time.Duration
}

func diagrams(h history) []diagram {
	all := make([]diagram, len(h.revocations))
	for i, r := range h.revocations {
		all[i] = newDiagram(r)
		all[i].Open = i == 0 || len(all) <= openRevocations
	}
	return all
}

// sketch is a diagram being drawn.
type sketch struct {
	diagram
	r *revocation
}

func newDiagram(r *revocation) diagram {
	s := &sketch{r: r, diagram: diagram{Version: r.Version, Status: "not completed", Stuck: r.completed == nil}}
	var losses []string
	for _, right := range r.Revoked {
		losses = append(losses, name(right.Institution)+" loses "+name(right.Function))
	}
	s.Title = cmp.Or(list(losses), "No right is lost")
	if len(losses) == 0 && r.Reason != "" {
		s.Title += ": " + name(r.Reason)
	}
	if !s.Stuck {
		s.Status = "completed in " + duration(r.since(r.completed.at))
	}
	for _, weak := range r.Ineffective {
		s.Warnings = append(s.Warnings, fmt.Sprintf("%s can still work out %s from %s, which it keeps.",
			name(weak.Institution), name(weak.Function), names(weak.Through)))
	}

	s.addLanes()
	s.addBump()
	s.addBroadcasts()
	s.addReencryption()
	s.addTraffic()
	slices.SortStableFunc(s.Messages, func(a, b message) int { return cmp.Compare(a.after, b.after) })
	return s.diagram
}

func distinct[T any](items []T, key func(T) string) []string {
	keys := make([]string, len(items))
	for i, item := range items {
		keys[i] = key(item)
	}
	slices.Sort(keys)
	return slices.Compact(keys)
}

func (s *sketch) addLanes() {
	r := s.r
	s.Lanes = []lane{{Name: "Operator"}, {Name: "Group manager"}, {Name: "Central authority"}, {Name: "Cloud"}, {Name: count(len(r.holders), "record holder")}}
	if len(r.holders) == 1 {
		s.Lanes[laneHolders] = lane{Name: r.holders[0], Note: "holder"}
	}
	losers := distinct(r.Revoked, func(right schema.Right) string { return right.Institution })
	others := distinct(r.served, func(e timed[schema.CiphertextsServed]) string { return e.event.Institution })
	for _, b := range r.broadcasts {
		others = append(others, b.event.Holders...)
	}
	slices.Sort(others)
	s.addInstitutions(slices.DeleteFunc(slices.Compact(others), func(who string) bool { return slices.Contains(losers, who) }), "unaffected", false)
	s.addInstitutions(losers, "revoked", true)
}

func (s *sketch) addInstitutions(members []string, note string, revoked bool) {
	if len(members) > ownLanes {
		s.Lanes = append(s.Lanes, lane{count(len(members), "institution"), note, revoked, members})
		return
	}
	for _, who := range members {
		s.Lanes = append(s.Lanes, lane{who, note, revoked, []string{who}})
	}
}

// lanesOf finds the lanes that show any of these institutions.
func (s *sketch) lanesOf(institutions []string) (lanes []int) {
	for i, l := range s.Lanes {
		if slices.ContainsFunc(l.members, func(who string) bool { return slices.Contains(institutions, who) }) {
			lanes = append(lanes, i)
		}
	}
	return lanes
}

func (s *sketch) centres(lanes ...int) (xs []float64) {
	for _, i := range lanes {
		xs = append(xs, round(100*(float64(i)+0.5)/float64(len(s.Lanes))))
	}
	return xs
}

// add appends a row, and returns it for finishing touches.
func (s *sketch) add(at time.Time, kind schema.Kind, from int, to []int, text string) *message {
	after := s.r.since(at)
	s.Messages = append(s.Messages, message{
		Time: fmt.Sprintf("+%s", strings.Replace(duration(after), "<1", "0", 1)), Kind: string(kind), Text: text,
		From: s.centres(from)[0], To: s.centres(to...), after: after,
	})
	return &s.Messages[len(s.Messages)-1]
}

func (s *sketch) addBump() {
	r := s.r
	text := fmt.Sprintf("Asked by %s.", name(r.By))
	if r.Reason != "" {
		text = fmt.Sprintf("Asked by %s, with the reason “%s”.", name(r.By), name(r.Reason))
	}
	request, from := schema.Kind("revoke"), laneOperator
	if len(r.Revoked) == 0 {
		request = "rotate"
	}
	if r.By == string(schema.RoleCloud) {
		from = laneCloud
	}
	// A version that another entry called for had no request of its own.
	if !r.owed {
		s.add(r.at, request, from, []int{laneGM}, text).Time = "" // a request leaves no event to time it by
	}
	s.add(r.at, schema.KindVersionBumped, laneGM, []int{laneCA, laneCloud, laneHolders},
		fmt.Sprintf("Version %d begins. The cloud no longer serves or accepts an older one.", r.Version))
}

func (s *sketch) addBroadcasts() {
	losers := map[string][]string{}
	for _, right := range s.r.Revoked {
		losers[right.Function] = append(losers[right.Function], right.Institution)
	}
	revoked, untouched := split(s.r.broadcasts, func(b timed[schema.UPIBroadcast]) bool { return losers[b.event.Function] != nil })
	for _, sort := range [][]timed[schema.UPIBroadcast]{revoked, untouched} {
		perRow := 1
		if len(sort) > ownBroadcasts {
			perRow = len(sort)
		}
		for row := range slices.Chunk(sort, perRow) {
			s.addBroadcast(row, losers)
		}
	}
}

func (s *sketch) addBroadcast(row []timed[schema.UPIBroadcast], losers map[string][]string) {
	var holders, excluded []string
	for _, b := range row {
		holders = append(holders, b.event.Holders...)
		// The drawing follows what was sent: a loser that a broadcast names is shown as reached.
		for _, who := range losers[b.event.Function] {
			if !slices.Contains(b.event.Holders, who) {
				excluded = append(excluded, who)
			}
		}
	}
	slices.Sort(holders)
	slices.Sort(excluded)
	holders, excluded = slices.Compact(holders), slices.Compact(excluded)

	who := cmp.Or(names(holders), "nobody")
	if len(holders) > ownLanes {
		who = count(len(holders), "institution")
	}
	text, cannot := fmt.Sprintf("Key update for %s, which %s can use", name(row[0].event.Function), who), " cannot"
	if len(row) > 1 {
		text, cannot = fmt.Sprintf("Key updates for %s, each usable only by its holders (%s)", count(len(row), "function"), who), " cannot update what they lost"
	}
	if len(excluded) > 0 {
		text += "; " + names(excluded) + cannot
	}
	m := s.add(row[0].at, schema.KindUPIBroadcast, laneGM, s.lanesOf(holders), text+".")
	m.Blocked = s.centres(s.lanesOf(excluded)...)
	m.To = slices.DeleteFunc(m.To, func(x float64) bool { return slices.Contains(m.Blocked, x) })
}

func (s *sketch) addReencryption() {
	r := s.r
	if k := r.updateKey; k != nil {
		s.add(k.at, schema.KindUpdateKeyIssued, laneCA, []int{laneCloud},
			fmt.Sprintf("The cloud gets a key (%s) that moves records to version %d without opening them.", words.Bytes(k.event.Bytes), r.Version))
	}
	if len(r.progress) > 0 {
		first := r.progress[0]
		s.add(first.at, schema.KindReencryptionProgress, laneCloud, nil, fmt.Sprintf("The workers re-encrypt %s.", count(first.event.Total, "batch")))
	}
	if len(r.failing) > 0 {
		first := r.failing[0]
		s.add(first.at, schema.KindReencryptionFailing, laneCloud, nil,
			fmt.Sprintf("Trouble with %s, first with batch %d: %s", count(len(r.failing), "batch"), first.event.Batch, first.event.Problem)).Class = "bad"
	}
	if c := r.completed; c != nil {
		text := fmt.Sprintf("No record is behind version %d (%s stored). The old ciphertexts are deleted.", c.event.Version, words.Grouped(c.event.Records))
		if c.event.Version > r.Version {
			text += " A later version finished this one too."
		}
		s.add(c.at, schema.KindReencryptionCompleted, laneCloud, []int{laneOperator}, text).Class = "good"
	}
	if p := r.purged; p != nil {
		s.add(p.at, schema.KindRecordsPurged, laneCloud, []int{laneOperator}, describeChange(p.event)).Class = "good"
	}
}

// addTraffic shows that life goes on under the new version: one row for each sort of message, at its first.
func (s *sketch) addTraffic() {
	r := s.r
	if len(r.served) > 0 {
		readers := distinct(r.served, func(e timed[schema.CiphertextsServed]) string { return e.event.Institution })
		uses := distinct(r.served, func(e timed[schema.CiphertextsServed]) string {
			return name(e.event.Institution) + " for " + name(e.event.Function)
		})
		s.add(r.served[0].at, schema.KindCiphertextsServed, laneCloud, s.lanesOf(readers),
			fmt.Sprintf("The cloud agrees to serve %s.", list(uses))).Class = "aside"
	}
	if len(r.stored) > 0 {
		s.add(r.stored[0].at, schema.KindBatchStored, laneHolders, []int{laneCloud},
			fmt.Sprintf("%s uploaded under the new version.", count(len(r.stored), "batch"))).Class = "aside"
	}
	for _, service := range []struct {
		role schema.Role
		lane int
	}{{schema.RoleGM, laneGM}, {schema.RoleCA, laneCA}, {schema.RoleCloud, laneCloud}} {
		denied, _ := split(r.denied, func(e timed[schema.RequestDenied]) bool {
			return e.sender == string(service.role) && e.event.Verified &&
				slices.ContainsFunc(r.Revoked, func(right schema.Right) bool { return right.Institution == e.event.Party })
		})
		if len(denied) > 0 {
			who := distinct(denied, func(e timed[schema.RequestDenied]) string { return e.event.Party })
			m := s.add(denied[0].at, schema.KindRequestDenied, service.lane, nil, fmt.Sprintf("A request by %s is refused.", names(who)))
			m.Blocked, m.Class = s.centres(s.lanesOf(who)...), "aside"
		}
	}
}
