//go:build unix

package web

import (
	"bufio"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// browser is one tab of a headless Chromium, driven over the DevTools pipe. That
// gives real key presses and screenshots, and needs no frame, which the page forbids.
type browser struct {
	t        *testing.T
	commands *os.File
	pipe     *os.File
	replies  *bufio.Reader
	id       int
	session  string

	requested  []string // every address that the page has asked for
	complaints []string // uncaught exceptions, and what the content security policy refused
}

func openBrowser(t *testing.T, program string) *browser {
	t.Helper()
	profile, err := os.MkdirTemp("", "chromium")
	require.NoError(t, err)
	cmd := exec.Command(program, "--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking",
		"--disable-component-update", "--disable-sync", "--hide-scrollbars", "--user-data-dir="+profile, "--remote-debugging-pipe")
	if os.Geteuid() == 0 {
		cmd.Args = append(cmd.Args, "--no-sandbox") // it refuses to start as root otherwise
	}
	in, commands, err := os.Pipe()
	require.NoError(t, err)
	replies, out, err := os.Pipe()
	require.NoError(t, err)
	cmd.ExtraFiles, cmd.SysProcAttr = []*os.File{in, out}, &syscall.SysProcAttr{Setpgid: true}
	require.NoError(t, cmd.Start())
	_, _ = in.Close(), out.Close()
	t.Cleanup(func() {
		_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) // with its helpers
		_, _, _ = cmd.Wait(), commands.Close(), replies.Close()
		_ = os.RemoveAll(profile)
	})

	b := &browser{t: t, commands: commands, pipe: replies, replies: bufio.NewReader(replies)}
	target := b.call("Target.createTarget", `{"url": "about:blank"}`).TargetID
	b.session = b.call("Target.attachToTarget", `{"targetId": %q, "flatten": true}`, target).SessionID
	for _, domain := range []string{"Runtime", "Log", "Network"} {
		b.call(domain+".enable", `{}`)
	}
	b.call("Emulation.setFocusEmulationEnabled", `{"enabled": true}`)
	return b
}

// outcome has the fields of those replies that the tests read.
type outcome struct {
	TargetID, SessionID string
	Data                []byte
	Result              struct{ Value json.RawMessage }
	ExceptionDetails    json.RawMessage
}

// call takes its parameters as a format that gives JSON.
func (b *browser) call(method, params string, args ...any) outcome {
	b.t.Helper()
	b.id++
	_, err := fmt.Fprintf(b.commands, `{"id": %d, "sessionId": %q, "method": %q, "params": %s}`+"\x00", b.id, b.session, method, fmt.Sprintf(params, args...))
	require.NoError(b.t, err)
	require.NoError(b.t, b.pipe.SetReadDeadline(time.Now().Add(patience)))
	for {
		text, err := b.replies.ReadString(0)
		require.NoError(b.t, err, method)
		var message struct {
			ID     int
			Method string
			Error  json.RawMessage
			Result outcome
			Params struct {
				Request struct{ URL string }
				Entry   struct{ Source string }
			}
		}
		require.NoError(b.t, json.Unmarshal([]byte(strings.TrimSuffix(text, "\x00")), &message))
		switch {
		case message.ID == b.id:
			require.Empty(b.t, string(message.Error)+string(message.Result.ExceptionDetails), method)
			return message.Result
		case message.Method == "Network.requestWillBeSent":
			b.requested = append(b.requested, message.Params.Request.URL)
		case message.Method == "Runtime.exceptionThrown", message.Params.Entry.Source == "security":
			b.complaints = append(b.complaints, text)
		}
	}
}

// eval returns an expression's value as a string.
func (b *browser) eval(expression string) (value string) {
	b.t.Helper()
	quoted, err := json.Marshal("String(" + expression + ")")
	require.NoError(b.t, err)
	require.NoError(b.t, json.Unmarshal(b.call("Runtime.evaluate", `{"expression": %s}`, quoted).Result.Value, &value))
	return value
}

// sees waits until the text of an element has what is wanted.
func (b *browser) sees(selector, want string) {
	b.t.Helper()
	for deadline := time.Now().Add(patience); ; pause(b.t.Context(), 50*time.Millisecond) {
		text := b.eval(fmt.Sprintf("document.querySelector(%q)?.textContent", selector))
		if strings.Contains(text, want) {
			return
		}
		require.True(b.t, time.Now().Before(deadline), "%s never had %q, but %q\n%s", selector, want, text, b.complaints)
	}
}

func (b *browser) key(key, text string, code int) {
	b.t.Helper()
	for _, kind := range []string{"keyDown", "keyUp"} {
		b.call("Input.dispatchKeyEvent", `{"type": %q, "key": %q, "text": %q, "windowsVirtualKeyCode": %d}`, kind, key, text, code)
	}
}

func (b *browser) tab()   { b.key("Tab", "", 9) }
func (b *browser) enter() { b.key("Enter", "\r", 13) }

func (b *browser) write(text string) {
	for _, r := range text {
		b.key(string(r), string(r), 0)
	}
}

func (b *browser) screen(width, height int, scheme string) {
	b.call("Emulation.setDeviceMetricsOverride", `{"width": %d, "height": %d, "deviceScaleFactor": 1, "mobile": false}`, width, height)
	b.call("Emulation.setEmulatedMedia", `{"features": [{"name": "prefers-color-scheme", "value": %q}]}`, scheme)
}
