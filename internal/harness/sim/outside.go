package sim

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"github.com/ehrshare/ehrshare/internal/harness/faultproxy"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/transport/flow"
	"github.com/ehrshare/ehrshare/schema"
)

// FolderVariable stands for an outside agent's folder in its command.
const FolderVariable = "${dir}"

const (
	// An outside agent cannot say that it has read the last event. It is stopped
	// once its link has been quiet for a while, or when it has had long enough.
	outsideQuiet, outsidePatience = time.Second, 10 * time.Second
	outsideGrace                  = 5 * time.Second // from being asked to stop until it is killed
)

// Outside is the user's own agent.
type Outside struct {
	Name    string
	Role    schema.Role
	Command []string // a program and its arguments, which no shell sees
	Folder  string   // where it starts
}

// LogFile is where in Options.Out its output goes.
func (a Outside) LogFile() string { return "agent-" + schema.Token(a.Name) + ".log" }

// startOutside enrols an agent and starts it. stop ends it, and judges how it fared.
func (s *Simulation) startOutside(ctx context.Context, a Outside) (stop func(), err error) {
	dir, err := s.enrolOutside(ctx, a)
	if err != nil {
		return nil, err
	}
	output, err := os.CreateTemp(s.scratch, "agent-")
	if err != nil {
		return nil, err
	}
	life, end := context.WithCancel(ctx)
	cmd := exec.CommandContext(life, a.Command[0])
	for _, argument := range a.Command[1:] {
		cmd.Args = append(cmd.Args, strings.ReplaceAll(argument, FolderVariable, dir))
	}
	cmd.Dir, cmd.Stdout, cmd.Stderr, cmd.WaitDelay = a.Folder, output, output, outsideGrace
	cmd.Cancel = func() error { return cmd.Process.Signal(syscall.SIGTERM) }
	// Its input stays open for as long as the simulator lives, however that ends.
	if _, err = cmd.StdinPipe(); err == nil {
		err = cmd.Start()
	}
	if err != nil {
		end()
		return nil, errors.Join(fmt.Errorf("cannot run %q: %w", a.Name, err), output.Close())
	}
	running, exited := context.WithCancelCause(context.WithoutCancel(ctx))
	go func() { exited(cmd.Wait()) }()
	return func() {
		defer output.Close()
		traffic := s.awaitQuiet(running, ctx, a.Name)
		byItself := running.Err() != nil
		end()
		<-running.Done()
		s.Network.Spent(a.Name, cmd.ProcessState)
		claim, detail := a.Name+" runs without a fault", "it ran until it was stopped"
		if byItself {
			detail = "it ended by itself, with " + cmd.ProcessState.String()
		}
		if traffic.Received == 0 {
			detail += ", and never reached the broker"
		}
		failed := byItself && !cmd.ProcessState.Success()
		if failed {
			detail += fmt.Sprintf("; its output is in %s, which --out writes", a.LogFile())
		}
		s.Verdict(claim, !failed, detail)
		if err := s.copyOut(a.LogFile(), output.Name()); err != nil {
			s.Verdict("the output of "+a.Name+" is kept", false, err.Error())
		}
	}, nil
}

// enrolOutside makes a folder that leads through the proxy, so that the agent has a link like any other.
func (s *Simulation) enrolOutside(ctx context.Context, a Outside) (dir string, err error) {
	if err := s.Network.Enroll(ctx, a.Name, a.Role); err != nil {
		return "", err
	}
	folder, err := party.OpenFolder(s.Network.Layout.Party(a.Name))
	if err != nil {
		return "", err
	}
	s.Network.Proxy.Recognise(folder.Identity.NKey, schema.Token(a.Name))
	folder.Broker.URL = s.Network.Proxy.URL()
	if err := party.WriteManifest(filepath.Join(folder.Dir, party.ManifestFile), folder.Manifest()); err != nil {
		return "", err
	}
	return filepath.Abs(folder.Dir)
}

func (s *Simulation) awaitQuiet(running, ctx context.Context, name string) faultproxy.Traffic {
	deadline := time.Now().Add(outsidePatience)
	for {
		before := s.Network.Proxy.Traffic(schema.Token(name))
		more := ctx.Err() == nil && flow.Sleep(running, outsideQuiet) && time.Now().Before(deadline)
		if now := s.Network.Proxy.Traffic(schema.Token(name)); !more || now == before && now.Received > 0 {
			return now
		}
	}
}
