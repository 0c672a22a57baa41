package scenario

import (
	"cmp"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/ehrshare/ehrshare/internal/harness/faultproxy"
	"github.com/ehrshare/ehrshare/schema"
)

// The worst link on which the agents still hear the broker's pings.
const (
	leastBandwidth = 500_000
	mostLatency    = time.Second
)

// link is one entry under network. What it leaves out comes from the entry for its role.
type link struct {
	Bandwidth string         `yaml:"bandwidth"`
	Up        string         `yaml:"up"`
	Down      string         `yaml:"down"`
	Latency   *time.Duration `yaml:"latency"`

	line     int
	up, down int64 // bits per second
}

var bandwidth = regexp.MustCompile(`^([0-9]{1,9}(?:\.[0-9]{1,9})?) ?([kKMG])(?:bit|bit/s|bps)$`)

func (l *link) parseBandwidth(text string) (int64, error) {
	if text == "" {
		return 0, nil
	}
	parts := bandwidth.FindStringSubmatch(text)
	if parts == nil {
		return 0, at(l.line, "a bandwidth is bits a second, as in 800kbit, 20Mbit or 1Gbit, not %q", text)
	}
	number, _ := strconv.ParseFloat(parts[1], 64) // the pattern has checked it
	bits := int64(number * map[string]float64{"k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}[parts[2]])
	if bits < leastBandwidth {
		return 0, at(l.line, "at %s no agent stays connected; give at least %dkbit, or use the behaviour offline", text, leastBandwidth/1000)
	}
	return bits, nil
}

func (doc *document) parseNetwork(d *decoder) error {
	doc.links = map[string]*link{}
	return d.each(doc.Network, "network", func(e entry) error {
		l := &link{line: e.key.Line}
		doc.links[e.key.Value] = l
		if err := decode(d, e.value, l, "a link"); err != nil {
			return err
		}
		if l.Latency != nil && *l.Latency > mostLatency {
			return at(l.line, "latency is the delay each way, and at most %s; for more, use the behaviour offline", mostLatency)
		}
		both, bothErr := l.parseBandwidth(l.Bandwidth)
		up, upErr := l.parseBandwidth(l.Up)
		down, downErr := l.parseBandwidth(l.Down)
		l.up, l.down = cmp.Or(up, both), cmp.Or(down, both)
		return cmp.Or(bothErr, upErr, downErr)
	})
}

// resolveLinks gives each party the link under its name, laid over the one under its role.
func (doc *document) resolveLinks(roles map[string]schema.Role) (map[string]faultproxy.Speed, error) {
	keys := slices.Collect(maps.Keys(roles))
	for _, role := range []schema.Role{schema.RoleHolder, schema.RoleInstitution, schema.RoleWorker, schema.RoleObserver} {
		keys = append(keys, string(role))
	}
	slices.Sort(keys)
	for _, key := range slices.Sorted(maps.Keys(doc.links)) {
		if !slices.Contains(keys, key) {
			return nil, at(doc.links[key].line, "network has %q, which is neither a party nor a role; use one of [%s]", key, strings.Join(slices.Compact(keys), ", "))
		}
	}
	speeds := map[string]faultproxy.Speed{}
	for name, role := range roles {
		own, shared := doc.links[name], doc.links[string(role)]
		if own != nil || shared != nil {
			own, shared = cmp.Or(own, shared), cmp.Or(shared, own)
			speeds[name] = faultproxy.Speed{Up: cmp.Or(own.up, shared.up), Down: cmp.Or(own.down, shared.down), Delay: *cmp.Or(own.Latency, shared.Latency, new(time.Duration))}
		}
	}
	return speeds, nil
}
