//go:build linux

package main

import (
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/ehrshare/ehrshare/agents"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/schema"
)

// brief is for commands that must time out. It has to cover each of their healthy steps on a
// busy machine, and so is as long as the product itself gives a broker to accept a connection.
const brief = "--timeout=5s"

func TestFaults(t *testing.T) {
	t.Parallel()
	play(t, map[string]scenario{
		"agents' disks full": agentsDisksFull,
		"broker's disk full": brokersDiskFull,
		"damaged state":      damagedState,
		"damaged store":      damagedStore,
		"CA down":            caDown,
		"every service down": everyServiceDown,
		"broker down":        brokerDown,
		"shared folder":      sharedFolder,
		"forged event":       forgedEvent,
	})
}

// fillDisk makes every write to a file fail in one running process, until free is called.
func fillDisk(t *testing.T, p *process) (free func()) {
	var before unix.Rlimit
	require.NoError(t, unix.Prlimit(p.Process.Pid, unix.RLIMIT_FSIZE, nil, &before))
	require.NoError(t, unix.Prlimit(p.Process.Pid, unix.RLIMIT_FSIZE, &unix.Rlimit{Max: before.Max}, nil))
	return func() { require.NoError(t, unix.Prlimit(p.Process.Pid, unix.RLIMIT_FSIZE, &before, nil)) }
}

func agentsDisksFull(t *testing.T) {
	s := openSite(t)
	key := s.keepKey()
	const advice = "check the disk's free space"

	// A GM that cannot store a revocation does not make it.
	free := fillDisk(t, s.running["gm"])
	s.fails(1, "the gm failed: cannot write .*journal; "+advice, "revoke", "lab", "risk")
	free()
	s.settled(1)
	s.exact("risk")

	// The others say what holds them up, and go on by themselves once there is room.
	s.start("lab")
	frees := map[string]func(){}
	for _, name := range []string{"ca", "cloud", "lab"} {
		frees[name] = fillDisk(t, s.running[name])
	}
	s.run("revoke", "lab", "risk")
	for name := range frees {
		s.running[name].logs(t, advice)
	}
	s.fails(1, "the cloud failed: cannot write", "compute", "risk", "--as", "lab")
	for _, free := range frees {
		free()
	}
	s.revoked(2, key)
}

func brokersDiskFull(t *testing.T) {
	s := newSite(t, "nats")
	disk := s.path("broker")
	require.NoError(t, os.Mkdir(disk, 0o700))
	if err := syscall.Mount("tmpfs", disk, "tmpfs", 0, "size=64m"); err != nil {
		t.Skip("cannot mount a small disk:", err)
	}
	t.Cleanup(func() { require.NoError(t, syscall.Unmount(disk, syscall.MNT_DETACH)) })
	s.running["all"] = s.spawn("serve", "--timeout=3s")
	s.populate()
	key := s.keepKey()

	ballast := filepath.Join(disk, "ballast")
	require.ErrorIs(t, os.WriteFile(ballast, make([]byte, 64<<20), 0o600), syscall.ENOSPC)
	upload, acknowledged := s.table(2*s.batchRecords + 1)
	// NATS does not answer a write that has failed, so the clients hear of it once the services time out.
	s.fails(4, "the broker .* has disk space; at least 0 of .* the same command stores the rest", append(upload, brief)...)
	s.fails(4, "the broker .*may yet take effect", "revoke", "lab", "risk", brief)
	s.running["all"].logs(t, "no space left on device")

	require.NoError(t, os.Remove(ballast))
	s.running["all"].terminate(t)
	s.start("all")
	s.revoked(2, key)
	s.run(upload...)
	acknowledged()
	s.exact("stay")
}

func damagedStore(t *testing.T) {
	s := openSite(t)
	s.exact("stay")
	s.running["broker"].terminate(t)
	block := s.path("broker/jetstream/ehrshare_main_cloud/streams/KV_ehrshare_main_v1/msgs/1.blk")
	data, err := os.ReadFile(block)
	require.NoError(t, err)
	require.NoError(t, os.WriteFile(block, flip(data), 0o600))
	s.start("broker")

	// The lost batch is reported, and is left out of neither results nor re-encryption.
	compute := s.spawn("compute", "stay", "--as", "lab", "--out=stay.csv", brief)
	s.spawn("revoke", "lab", "risk", "--wait").logs(t, "warning: batch 2 has failed")
	require.Regexp(t, `under way, with 1 of 3 batches behind\nroom .*\nfailing +batch 2 has failed`, s.run("status"))
	require.Contains(t, compute.ends(t, 5), "stay.csv was not written")
}

func flip(data []byte) []byte {
	data[len(data)/2] ^= 1
	return data
}

func damagedState(t *testing.T) {
	s := openSite(t)
	key := s.keepKey()
	s.run("revoke", "lab", "risk")
	s.revoked(2, key)

	truncate := func(data []byte) []byte { return data[:len(data)/2] }
	remove := func([]byte) []byte { return nil }
	for _, c := range []struct {
		party, file string
		damage      func([]byte) []byte
		message     string
	}{
		{"gm", "state/journal", flip, "journal: its checksum is wrong; restore"},
		{"gm", "state/ledger", truncate, "ledger: .*; restore"},
		{"ca", "state/master", truncate, "master: .*; restore"},
		{"ca", "state/master", remove, "lacks the master key that the ledger names; restore"},
		{"ca", "identity.json", truncate, "identity.json: .*; restore"},
		{"cloud", "state/announced", flip, "announced: .*; restore"},
		{"cloud", "deployment.json", truncate, "deployment.json: .*; restore"},
		{"lab", "state/function-key-stay", flip, "function-key-stay: its checksum is wrong"},
	} {
		if s.running[c.party] != nil {
			s.kill(c.party)
		}
		path := filepath.Join(s.folder(c.party), c.file)
		sound, err := os.ReadFile(path)
		require.NoError(t, err)
		require.NoError(t, os.Remove(path))
		damaged := c.damage(append([]byte{}, sound...))
		if damaged != nil {
			require.NoError(t, os.WriteFile(path, damaged, 0o600))
		}
		s.fails(5, c.message, serveArgs(c.party)...)
		after, _ := os.ReadFile(path)
		require.Equal(t, damaged, after, "%s was made afresh", path)
		require.NoError(t, os.WriteFile(path, sound, 0o600))
		s.start(c.party)
	}

	// An institution's keys can be fetched again, as the manual says.
	s.kill("lab")
	require.NoError(t, os.Remove(filepath.Join(s.folder("lab"), "state/function-key-stay")))
	require.NoError(t, os.Remove(filepath.Join(s.folder("lab"), "state/user-key")))
	s.revoked(2, key)

	// A broker that has lost its store is not taken for a new deployment's.
	for _, name := range []string{"worker", "cloud", "gm", "ca", "broker"} {
		s.kill(name)
	}
	require.NoError(t, os.Rename(s.path("broker"), s.path("lost")))
	s.fails(5, "lost or restored from an old backup|restore the broker's store|the catalog on the broker lacks batch 3", "serve") // whichever service notices first
	require.NoError(t, os.RemoveAll(s.path("broker")))
	require.NoError(t, os.Rename(s.path("lost"), s.path("broker")))
	s.start("all")
	s.revoked(2, key)
}

// timesOut starts a command that must give up with a message. It returns at once, so that commands wait side by side.
func (s *site) timesOut(message string, args ...string) (check func() *process) {
	p := s.spawn(append(args, brief)...)
	return func() *process {
		s.t.Helper()
		require.Regexp(s.t, message, p.ends(s.t, 4))
		return p
	}
}

func caDown(t *testing.T) {
	s := openSite(t)
	s.exact("stay")
	s.run("function", "add", "new", "age=1", "pulse=3")
	s.run("enroll", "institution", "registry")
	s.run("grant", "registry", "new")

	s.kill("ca")
	newKey := s.timesOut("the ca ", "compute", "new", "--as", "registry")
	s.timesOut("the revocation holds, but .*the ca does not answer", "revoke", "lab", "risk", "--wait")()
	newKey()
	s.denied()
}

func everyServiceDown(t *testing.T) {
	s := openSite(t)
	s.exact("stay")
	s.kill("ca")
	s.run("revoke", "lab", "risk")
	s.denied()

	// A peer that hangs is as good as down.
	s.kill("cloud")
	require.NoError(t, s.running["gm"].Process.Signal(syscall.SIGSTOP))
	upload, _ := s.table(1)
	status := s.timesOut("the cloud does not answer", "status")
	for _, check := range []func() *process{
		s.timesOut("the cloud did not answer", upload...),
		s.timesOut("the cloud did not answer", "compute", "stay", "--as", "lab"),
		s.timesOut("the gm did not answer.*may yet take effect", "revoke", "lab", "stay"),
	} {
		check()
	}
	require.Regexp(t, `(?s)version +2\n.*ca DOWN, cloud DOWN, gm DOWN, worker up\n.*lab +stay\n`, status().stdout.String())
	s.run("audit")
}

// A command gives up on the broker, and a service waits for it.
func brokerDown(t *testing.T) {
	s := openSite(t)
	s.kill("ca")
	s.run("revoke", "lab", "risk")
	for _, name := range []string{"cloud", "gm", "broker"} {
		s.kill(name)
	}
	ca := s.spawn("serve", "ca", brief)
	s.timesOut("cannot reach the broker at "+s.url, "status")()
	ca.logs(t, "cannot reach the broker")
	s.start("broker")
	ca.logs(t, "msg=serving")
}

func sharedFolder(t *testing.T) {
	s := openSite(t)
	s.start("lab")
	for name := range s.running {
		s.fails(6, "the folder is in use: another process has deployment/", serveArgs(name)...)
	}
	s.exact("risk") // beside the institution that is being served

	first, acknowledgeFirst := s.table(5)
	second, acknowledgeSecond := s.table(5)
	holding := s.reach([]point{{"clinic", ".commit-batch.", 0}}, first...)
	s.fails(6, "the folder is in use", append(second, "--timeout=100ms")...)
	waiting := s.spawn(second...)
	waiting.logs(t, "Waiting for another process")
	s.release()
	holding.ends(t, 0)
	waiting.ends(t, 0)
	acknowledgeFirst()
	acknowledgeSecond()
	s.exact("risk")
}

func forgedEvent(t *testing.T) {
	s := newSite(t, "nats")
	s.start("all")
	s.run("enroll", "institution", "lab")
	s.run("enroll", "observer", "auditor")
	args := []string{"watch", "--as", "auditor", "--durable=log", "--json"}
	watch := s.spawn(args...)

	// The cloud signs a grant, and it is put where only the GM can write.
	open := func(name string) *party.Node {
		n, err := party.OpenShared(t.Context(), agents.Config{Dir: s.folder(name)})
		require.NoError(t, err)
		t.Cleanup(n.Close)
		return n
	}
	cloud, grant := open("cloud"), schema.Granted{Right: schema.Right{Institution: "lab", Function: "risk"}}
	subject := cloud.Namespace.EventSubject(schema.RoleGM, grant)
	forged, err := schema.Sign(cloud.Identity.Signer(), cloud.Header(subject, grant.Kind()), grant)
	require.NoError(t, err)
	require.NoError(t, open("gm").Send(t.Context(), party.Signed{Subject: subject, Data: forged}))

	report := s.fails(5, "forged, altered or out of order", "audit").stdout.String()
	require.Regexp(t, `(?s)REJECTED the message at position \d+: "cloud" may not send.*No such right was held`, report)
	watch.logs(t, `{"rejected":{"position":`)
	watch.terminate(t)
	require.NotContains(t, watch.stdout.String(), `"kind":"granted"`)

	// Under the same name, watch goes on from where it stopped.
	s.run("grant", "lab", "stay")
	watch = s.spawn(args...)
	watch.await(t, &watch.stdout, `"kind":"granted"`)
	watch.terminate(t)
	require.NotContains(t, watch.stdout.String(), "deployment-created")
	s.run(append(args, "--forget")...)
	watch = s.spawn(args...)
	watch.await(t, &watch.stdout, "deployment-created")
}
