//go:build linux

package main

import (
	"encoding/json"
	"fmt"
	"math/big"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/agents"
	"github.com/ehrshare/ehrshare/dataset"
	"github.com/ehrshare/ehrshare/internal/deploy"
	"github.com/ehrshare/ehrshare/internal/harness/faultproxy"
	"github.com/ehrshare/ehrshare/internal/harness/keptkey"
	"github.com/ehrshare/ehrshare/internal/harness/localnet"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/schema"
	"github.com/ehrshare/ehrshare/scheme"
	"github.com/ehrshare/ehrshare/scheme/ring"
)

// patient is a synthetic record.
type patient struct{ id, age, sbp, pulse int }

// The institution lab holds both functions. Tests revoke risk, and stay must not notice.
var scores = map[string]func(patient) int{
	"risk": func(p patient) int { return 3*p.age + 2*p.sbp },
	"stay": func(p patient) int { return p.sbp - 4*p.pulse },
}

// site is a deployment of real processes, with a plaintext model of what it has acknowledged.
type site struct {
	t       *testing.T
	dir     string
	address string // the broker's
	url     string

	proxies map[string]*faultproxy.Proxy
	running map[string]*process
	spawned []*process

	batchRecords int
	stored       []patient
	batches      int
	lastID       int
}

func emptySite(t *testing.T, protocol string) *site {
	brokers, err := localnet.PlanBrokers(false)
	require.NoError(t, err)
	s := &site{t: t, dir: t.TempDir(), address: brokers.Listen[0], url: protocol + "://" + brokers.Listen[0], proxies: map[string]*faultproxy.Proxy{}, running: map[string]*process{}}
	t.Cleanup(func() {
		for _, p := range s.spawned {
			p.kill()
			if t.Failed() && p.Args[1] == "serve" {
				t.Logf("%v\n%s", p.Args, &p.stderr)
			}
		}
	})
	return s
}

// newSite runs init, and starts nothing.
func newSite(t *testing.T, protocol string, initArgs ...string) *site {
	s := emptySite(t, protocol)
	s.initialise(initArgs...)
	return s
}

func (s *site) initialise(initArgs ...string) {
	s.batchRecords = decode[struct {
		Records int `json:"batch_records"`
	}](s, append([]string{"init", "--columns=age.max=300", "--columns=sbp.max=300", "--columns=pulse.max=300",
		"--function=risk:age=3,sbp=2", "--function=stay:sbp=1,pulse=-4"}, initArgs...)...).Records
}

// openSite starts a process for each role, and stores some batches. It takes
// the smallest secure parameters, where init would leave room to grow.
func openSite(t *testing.T) *site {
	s := emptySite(t, "nats")
	suite, err := ring.New(scheme.Requirements{Deployment: "main", Columns: 3, MaxValue: 300, MaxWeight: big.NewInt(4)})
	require.NoError(t, err)
	columns := []schema.Column{{Name: "age", Max: "300"}, {Name: "sbp", Max: "300"}, {Name: "pulse", Max: "300"}}
	_, err = deploy.Create(s.path(), deploy.Spec{Name: "main", Suite: suite, Columns: columns, Broker: party.Broker{URL: s.url}})
	require.NoError(t, err)
	s.batchRecords = suite.Limits().BatchSize

	for _, party := range []string{"ca", "gm", "cloud", "worker", "lab", "clinic"} {
		s.proxy(party)
	}
	s.start("broker", "ca", "gm", "cloud")
	s.run("function", "add", "risk", "age=3", "sbp=2")
	s.run("function", "add", "stay", "sbp=1", "pulse=-4")
	s.run("enroll", "worker", "worker")
	s.start("worker")
	s.populate()
	return s
}

func (s *site) populate() {
	s.run("enroll", "holder", "clinic")
	s.run("enroll", "institution", "lab")
	s.fill()
}

func (s *site) fill() {
	s.run("grant", "lab", "stay")
	s.run("grant", "lab", "risk")
	for range 3 {
		s.upload(40)
	}
}

// side runs a subtest for each case, side by side.
func side[T any](t *testing.T, cases map[string]T, test func(*testing.T, T)) {
	for name, c := range cases {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, c)
		})
	}
}

func (s *site) path(parts ...string) string {
	return filepath.Join(append([]string{s.dir, "deployment"}, parts...)...)
}

func (s *site) folder(party string) string { return deploy.Layout(s.path()).Party(party) }

func (s *site) spawn(args ...string) *process {
	s.t.Helper()
	return s.spawnProgram("ehrshare", args...)
}

func (s *site) spawnProgram(program string, args ...string) *process {
	s.t.Helper()
	url := s.url
	if i := slices.Index(args, "--as"); i >= 0 && s.proxies[args[i+1]] != nil {
		url = s.proxies[args[i+1]].URL()
	}
	// Dozens of processes share the machine, and idle threads that spin would only slow them all.
	p := spawn(s.t, program, s.dir, []string{"EHRSHARE_DIR=deployment", "EHRSHARE_URL=" + url, "GOMAXPROCS=1", "GOGC=400"}, args...)
	s.spawned = append(s.spawned, p)
	return p
}

// run returns the output of a command that must succeed.
func (s *site) run(args ...string) string {
	s.t.Helper()
	p := s.spawn(args...)
	p.ends(s.t, 0)
	return p.stdout.String()
}

// fails expects a command to end with a status and a message.
func (s *site) fails(status int, message string, args ...string) *process {
	s.t.Helper()
	p := s.spawn(args...)
	require.Regexp(s.t, message, p.ends(s.t, status))
	return p
}

func decode[T any](s *site, args ...string) (result T) {
	s.t.Helper()
	require.NoError(s.t, json.Unmarshal([]byte(s.run(append(args, "--json")...)), &result))
	return result
}

// serveArgs leaves re-encryption to the workers, so that killing one matters.
func serveArgs(name string) []string {
	switch name {
	case "all":
		return []string{"serve"}
	case "broker":
		return []string{"serve", "broker"}
	case "cloud":
		return []string{"serve", "--as", name, "--workers=0"}
	}
	return []string{"serve", "--as", name, "--workers=1"}
}

func (s *site) start(names ...string) {
	s.t.Helper()
	for _, name := range names {
		s.running[name] = s.spawn(serveArgs(name)...)
	}
	for _, name := range names {
		s.running[name].logs(s.t, "msg=serving")
	}
}

func (s *site) kill(name string) {
	s.running[name].kill()
	if p := s.proxies[name]; p != nil {
		p.CutAll()
	}
}

// proxy puts a proxy of its own between a party and the broker.
func (s *site) proxy(party string) {
	p, err := faultproxy.Start([]string{s.address})
	require.NoError(s.t, err)
	s.t.Cleanup(p.Close)
	p.Record()
	s.proxies[party] = p
}

// point is the moment at which a party has published skip messages on a subject, and is about to publish another.
type point struct {
	party, subject string
	skip           int
}

// reach runs a command until the deployment is held at all of the points.
func (s *site) reach(points []point, args ...string) *process {
	s.t.Helper()
	var traps []<-chan struct{}
	for _, at := range points {
		traps = append(traps, s.proxies[at.party].Hold(at.subject, at.skip))
	}
	p := s.spawn(args...)
	for i, sprung := range traps {
		select {
		case <-sprung:
		case <-time.After(patience):
			require.FailNow(s.t, "a stage was never reached", "the %s did not publish on %s", points[i].party, points[i].subject)
		}
	}
	return p
}

func (s *site) release() {
	for _, p := range s.proxies {
		p.Release()
	}
}

// table writes new records, and returns the command that uploads them. Call acknowledged once that has succeeded.
func (s *site) table(rows int) (upload []string, acknowledged func()) {
	random := rand.New(rand.NewPCG(1, uint64(s.lastID)))
	csv := []byte("id,age,sbp,pulse\n")
	patients := make([]patient, rows)
	for i := range patients {
		s.lastID++
		p := patient{s.lastID, random.IntN(100), 80 + random.IntN(120), 40 + random.IntN(100)}
		patients[i], csv = p, fmt.Appendf(csv, "%d,%d,%d,%d\n", p.id, p.age, p.sbp, p.pulse)
	}
	name := fmt.Sprintf("table-%d.csv", s.lastID)
	require.NoError(s.t, os.WriteFile(filepath.Join(s.dir, name), csv, 0o600))
	return []string{"upload", name, "--id=id", "--as", "clinic"}, func() {
		s.stored, s.batches = append(s.stored, patients...), s.batches+(rows+s.batchRecords-1)/s.batchRecords
	}
}

func (s *site) upload(rows int) {
	s.t.Helper()
	upload, acknowledged := s.table(rows)
	s.run(upload...)
	acknowledged()
}

// exact checks that a function's results are those of every acknowledged record, once each and in order.
func (s *site) exact(function string) {
	s.t.Helper()
	got := strings.Fields(s.run("compute", function, "--as", "lab"))[1:]
	require.Equal(s.t, len(s.stored), len(got), "records")
	for i, p := range s.stored {
		if want := fmt.Sprintf("%d,%d", p.id, scores[function](p)); got[i] != want {
			require.Equal(s.t, want, got[i], "record %d", i+1)
		}
	}
}

func (s *site) denied() {
	s.t.Helper()
	s.fails(3, "was revoked", "compute", "risk", "--as", "lab")
}

// settled waits for re-encryption, which it does nothing to help, and checks the version and the holdings.
func (s *site) settled(version uint64) {
	s.t.Helper()
	holdings := schema.Holdings{Batches: s.batches, Records: int64(len(s.stored))}
	require.Equal(s.t, schema.CloudStatus{Holdings: holdings, Version: version, Completed: version}, settledCloud(s))
}

// settledCloud waits for re-encryption, and returns the cloud's status without the room, which depends on the disk.
func settledCloud(s *site) schema.CloudStatus {
	s.t.Helper()
	status := decode[struct{ Cloud schema.CloudStatus }](s, "status", "--wait").Cloud
	status.Room = nil
	return status
}

// keepKey copies lab's key for risk, as a dishonest institution would, and shows that the copy works.
func (s *site) keepKey() *keptkey.Key {
	s.t.Helper()
	s.exact("risk")
	key, err := keptkey.CopyKey(s.folder("lab"), "risk")
	require.NoError(s.t, err)
	require.Equal(s.t, len(s.stored), s.opens(key))
	return key
}

// opens counts the stored records whose risk a key gets right, past every check.
func (s *site) opens(key *keptkey.Key) (right int) {
	s.t.Helper()
	storage, err := keptkey.OpenStorage(s.t.Context(), agents.Config{Dir: s.folder("cloud")})
	require.NoError(s.t, err)
	defer storage.Close()
	view, err := storage.Node.Sync(s.t.Context())
	require.NoError(s.t, err)
	risk, _ := view.Function("risk")
	records := 0
	for result, err := range storage.Apply(s.t.Context(), key) {
		require.NoError(s.t, err)
		value, err := dataset.Result(risk, result.Sum)
		require.NoError(s.t, err)
		if value == strconv.Itoa(scores["risk"](s.stored[records])) {
			right++
		}
		records++
	}
	require.Equal(s.t, len(s.stored), records)
	return right
}

// revoked checks all that must hold once the revocation that leads to a version has been asked for.
func (s *site) revoked(version uint64, key *keptkey.Key) {
	s.t.Helper()
	s.denied()
	s.settled(version)
	// Noise hits a true score now and then.
	require.LessOrEqual(s.t, s.opens(key), 2+len(s.stored)/1000, "the revoked key still works")
	s.exact("stay")
}
