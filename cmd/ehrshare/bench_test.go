//go:build linux

package main

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/client"
	"github.com/ehrshare/ehrshare/dataset"
	"github.com/ehrshare/ehrshare/internal/harness/localnet"
	"github.com/ehrshare/ehrshare/internal/harness/metrics"
	"github.com/ehrshare/ehrshare/internal/harness/release"
	"github.com/ehrshare/ehrshare/schema"
)

// BenchmarkCommands times upload and compute on a million synthetic records of ten columns, in turns with release 1.
// Each gets the deployment that its own init plans for that table by default, and today's also the one for --strict. Two more uploads then show how serve's memory grows.
func BenchmarkCommands(b *testing.B) {
	const records, columns = 1_000_000, 10
	programs := map[string]string{"release": release.Path(b, "bin", "ehrshare"), "today": "ehrshare", "strict": "ehrshare"}
	figures := map[string][]float64{}
	files := &bench{b: b, dir: b.TempDir(), columns: columns}
	all := filepath.Join(files.dir, files.table("all.csv", records, 1))
	for b.Loop() {
		var results [][]byte
		for _, name := range []string{"release", "today", "strict"} {
			note := func(unit string, value float64) { figures[unit+"-"+name] = append(figures[unit+"-"+name], value) }
			init := []string{all, "--id=id", "--function=risk:c0=0.013,c1=0.027,c2=-0.4,c3=1.1,c4=0.05,c5=0.9,c6=-0.21,c7=0.003,c8=2,c9=0.7"}
			if name == "strict" {
				init = append(init, "--strict")
			}
			d := startBench(b, programs[name], columns, init...)
			d.run("enroll", "holder", "clinic")
			d.run("enroll", "institution", "lab")
			d.run("grant", "lab", "risk")
			note("s/upload", d.run("upload", all, "--id=id").Seconds())
			note("MB/serve1", d.peak())
			note("s/compute", d.run("compute", "risk", "--out=risk.csv").Seconds())
			for _, again := range []string{"2", "3"} {
				d.run("upload", all, "--id=id", "--again", again)
				note("MB/serve"+again, d.peak())
			}
			text, err := os.ReadFile(filepath.Join(d.dir, "risk.csv"))
			require.NoError(b, err)
			results = append(results, text)
			d.stop()
			require.NoError(b, os.RemoveAll(d.dir))
		}
		require.True(b, bytes.Equal(results[0], results[1]) && bytes.Equal(results[0], results[2]), "the results differ from the release's")
	}
	b.ReportMetric(0, "ns/op")
	for unit, values := range figures {
		b.ReportMetric(metrics.Median(values), unit)
	}
	for _, command := range []string{"upload", "compute"} {
		for _, name := range []string{"today", "strict"} {
			b.ReportMetric(metrics.Median(figures["s/"+command+"-release"])/metrics.Median(figures["s/"+command+"-"+name]), "x/"+command+"-"+name)
		}
	}
}

// BenchmarkChanges times whole commands against one `serve`, on a million synthetic records of ten
// columns. The cloud starts anew before each change, so it has no identifier in memory.
func BenchmarkChanges(b *testing.B) {
	const records, columns, updated = 1_000_000, 10, 100
	d := newBench(b, columns)
	all, some := d.table("all.csv", records, 1), d.table("some.csv", updated, records/updated)
	var upload, erase, update time.Duration
	for round := 0; b.Loop(); round++ {
		holder := fmt.Sprint("clinic-", round)
		d.run("enroll", "holder", holder)
		upload += d.run("upload", all, "--id=id", "--as", holder)
		d.restart()
		erase += d.run("erase", fmt.Sprint("synthetic-", records/2+1), "--as", holder)
		d.restart()
		update += d.run("upload", some, "--id=id", "--update", "--as", holder)
	}
	status, err := d.client.Status(b.Context())
	require.NoError(b, err)
	require.EqualValues(b, b.N*(records-1), status.Cloud.Records)
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(upload.Seconds()/float64(b.N), "s/upload")
	b.ReportMetric(float64(erase)/float64(upload), "erase/upload")
	b.ReportMetric(float64(update)/float64(upload), "update/upload")
	b.ReportMetric(float64(status.Version-1), "re-encryptions")
}

// BenchmarkRepacking weighs the broker's files before and after a thousand one-record uploads are replaced and purged.
func BenchmarkRepacking(b *testing.B) {
	const records = 1000
	for b.Loop() {
		d := newBench(b, 10)
		d.run("enroll", "holder", "clinic")
		all := d.table("all.csv", records, 1)
		text, err := os.ReadFile(filepath.Join(d.dir, all))
		require.NoError(b, err)
		lines := slices.Collect(strings.Lines(string(text)))
		for _, line := range lines[1:] {
			_, err := d.client.Upload(b.Context(), client.Table{Reader: strings.NewReader(lines[0] + line), Data: dataset.Options{ID: "id"}})
			require.NoError(b, err)
		}
		before := d.weigh("KV_ehrshare_main_v*")
		d.run("upload", all, "--id=id", "--replace")
		d.run("rotate", "--wait")
		d.restart() // by which the broker has unlinked what it deleted
		audit, err := d.client.Verify(b.Context())
		require.NoError(b, err)
		require.Equal(b, schema.Holdings{Batches: 1, Records: records}, audit.Holdings)
		b.ReportMetric(0, "ns/op")
		b.ReportMetric(before, "MB-before")
		b.ReportMetric(d.weigh("KV_ehrshare_main_v*"), "MB-after")
		b.ReportMetric(d.weigh("ehrshare_main_catalog")+d.weigh("ehrshare_main_events"), "MB-history")
	}
}

// bench is a deployment under one `serve`.
type bench struct {
	b            *testing.B
	program, dir string
	columns      int
	serve        *exec.Cmd
	client       *client.Client
}

// newBench makes a strict one, whose reads are closed from the start.
func newBench(b *testing.B, columns int) *bench {
	init, weights := []string{"--strict"}, []string{}
	for i := range columns {
		init, weights = append(init, fmt.Sprintf("--columns=c%d.max=32768", i), fmt.Sprintf("--columns=c%d.decimals=0", i)), append(weights, fmt.Sprintf("c%d=1", i))
	}
	return startBench(b, "ehrshare", columns, append(init, "--function=sum:"+strings.Join(weights, ","))...)
}

func startBench(b *testing.B, program string, columns int, init ...string) *bench {
	brokers, err := localnet.PlanBrokers(false)
	require.NoError(b, err)
	d := &bench{b: b, program: program, dir: b.TempDir(), columns: columns}
	d.run(append([]string{"init", "--url", brokers.URL()}, init...)...)
	d.client = client.New(client.Config{Dir: filepath.Join(d.dir, "deployment")})
	b.Cleanup(func() {
		d.client.Close()
		d.stop()
	})
	d.restart()
	return d
}

func (d *bench) command(args ...string) *exec.Cmd {
	cmd := exec.Command(d.program, args...)
	cmd.Dir = d.dir
	return cmd
}

func (d *bench) run(args ...string) time.Duration {
	start := time.Now()
	out, err := d.command(args...).CombinedOutput()
	require.NoError(d.b, err, "%s", out)
	return time.Since(start)
}

func (d *bench) stop() {
	if d.serve != nil {
		require.NoError(d.b, d.serve.Process.Signal(syscall.SIGTERM))
		require.NoError(d.b, d.serve.Wait())
	}
	d.serve = nil
}

// peak is the most megabytes that serve has had resident.
func (d *bench) peak() float64 { return float64(localnet.PeakMemory(d.serve.Process.Pid)) / 1e6 }

func (d *bench) restart() {
	d.stop()
	d.serve = d.command("serve")
	log, err := d.serve.StderrPipe()
	require.NoError(d.b, err)
	require.NoError(d.b, d.serve.Start())
	for lines := bufio.NewScanner(log); lines.Scan() && !strings.Contains(lines.Text(), "msg=serving"); {
	}
	go io.Copy(io.Discard, log) //nolint:errcheck // it ends with the process
}

// table writes so many records, whose identifiers are step apart.
func (d *bench) table(name string, records, step int) string {
	random, csv := rand.New(rand.NewPCG(1, uint64(records))), []byte("id")
	for i := range d.columns {
		csv = fmt.Appendf(csv, ",c%d", i)
	}
	for row := range records {
		csv = fmt.Append(csv, "\nsynthetic-", row*step)
		for range d.columns {
			csv = fmt.Append(csv, ",", random.IntN(32768))
		}
	}
	require.NoError(d.b, os.WriteFile(filepath.Join(d.dir, name), append(csv, '\n'), 0o600))
	return name
}

// weigh gives the megabytes of the messages in some streams.
func (d *bench) weigh(streams string) (megabytes float64) {
	files, err := filepath.Glob(filepath.Join(d.dir, "deployment", "broker", "jetstream", "*", "streams", streams, "msgs", "*"))
	require.NoError(d.b, err)
	for _, file := range files {
		info, err := os.Stat(file)
		require.NoError(d.b, err)
		megabytes += float64(info.Size()) / 1e6
	}
	return megabytes
}
