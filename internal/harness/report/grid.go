package report

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/ehrshare/ehrshare/internal/harness/chart"
	"github.com/ehrshare/ehrshare/internal/text/words"
	"github.com/ehrshare/ehrshare/schema"
)

// grid says who held which function at each version. A small run gets a row
// for every right. A large one gets rows only for the rights that were
// revoked, and a table of institutions by functions for all.
type grid struct {
	Versions uint64
	Ticks    []chart.Tick
	Rights   folded[strip]

	Summary      string
	Functions    []string
	Institutions []gridRow
}

type gridRow struct {
	Name  string
	Cells []*strip // nil where the function was never granted
}

// strip is one right through the versions, left to right.
type strip struct {
	schema.Right
	Held, Lost []span
	Text       string

	firstLoss uint64
}

func newGrid(h history) grid {
	g := grid{Versions: h.version}
	const mostTicks = 16
	every := uint64(max(chart.NiceStep(float64(h.version)/mostTicks), 1))
	for v := every; v <= h.version; v += every {
		g.Ticks = append(g.Ticks, chart.Tick{At: round(100 * (float64(v) - 0.5) / float64(h.version)), Label: fmt.Sprint(v)})
	}
	rights := slices.SortedFunc(maps.Keys(h.tenures), func(a, b schema.Right) int {
		return cmp.Or(naturally(a.Institution, b.Institution), naturally(a.Function, b.Function))
	})
	strips := make([]strip, len(rights))
	for i, right := range rights {
		strips[i] = newStrip(right, h.tenures[right], h.version)
	}
	if len(strips) <= shownRights {
		g.Rights.Shown = strips
		return g
	}

	revoked, _ := split(strips, func(s strip) bool { return s.firstLoss != 0 })
	slices.SortStableFunc(revoked, func(a, b strip) int { return cmp.Compare(a.firstLoss, b.firstLoss) })
	g.Rights = fold(revoked, shownRights/2)
	g.Functions = distinct(rights, func(r schema.Right) string { return r.Function })
	slices.SortFunc(g.Functions, naturally)
	for i, s := range strips {
		if i == 0 || strips[i-1].Institution != s.Institution {
			g.Institutions = append(g.Institutions, gridRow{s.Institution, make([]*strip, len(g.Functions))})
		}
		g.Institutions[len(g.Institutions)-1].Cells[slices.Index(g.Functions, s.Function)] = &strips[i]
	}
	g.Summary = fmt.Sprintf("%s held %s to %s. Revocations touched %s of those rights.",
		count(len(g.Institutions), "institution"), count(len(strips), "right"), count(len(g.Functions), "function"), words.Grouped(len(revoked)))
	return g
}

// naturally puts lab-2 before lab-10.
func naturally(a, b string) int {
	stem := func(s string) string { return strings.TrimRight(s, "0123456789") }
	return cmp.Or(cmp.Compare(stem(a), stem(b)), cmp.Compare(len(a), len(b)), cmp.Compare(a, b))
}

func newStrip(right schema.Right, tenures []tenure, last uint64) strip {
	s := strip{Right: right, firstLoss: tenures[0].revoked}
	// versions covers from up to, and without, to.
	versions := func(from, to uint64) span {
		return span{round(100 * (float64(from) - 1) / float64(last)), round(100 * max(float64(to)-float64(from), 0) / float64(last))}
	}
	var story []string
	for i, t := range tenures {
		s.Held = append(s.Held, versions(t.granted, cmp.Or(t.revoked, last+1)))
		story = append(story, fmt.Sprintf("granted at %d", t.granted))
		if t.revoked == 0 {
			continue
		}
		regranted := last + 1
		if i+1 < len(tenures) {
			regranted = tenures[i+1].granted
		}
		s.Lost = append(s.Lost, versions(t.revoked, regranted))
		story = append(story, fmt.Sprintf("revoked at %d", t.revoked))
	}
	s.Text = strings.Join(story, ", ")
	return s
}
