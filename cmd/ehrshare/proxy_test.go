//go:build linux

package main

import (
	"bufio"
	"io"
	"net"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// proxy stands between one party and the test's broker. It can hold the party
// just before it publishes on a subject, which pins a stage with no sleep.
type proxy struct {
	url, broker string

	mu       sync.Mutex
	trap     *trap
	upstream []net.Conn
	seen     []string // the subjects that were passed on
}

// trap holds a party at a message whose subject contains some text, and with it all that the party sends later.
type trap struct {
	point
	sprung, released chan struct{}
	spring           func()
}

// point is the moment at which a party has published skip messages on a subject, and is about to publish another.
type point struct {
	party, subject string
	skip           int
}

func newProxy(t *testing.T, broker string) *proxy {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	p := &proxy{url: "nats://" + listener.Addr().String(), broker: broker}
	t.Cleanup(func() {
		listener.Close()
		p.cut()
		p.release()
	})
	go func() {
		for client, err := listener.Accept(); err == nil; client, err = listener.Accept() {
			go p.relay(client)
		}
	}()
	return p
}

func (p *proxy) relay(client net.Conn) {
	defer client.Close()
	server, err := net.Dial("tcp", p.broker)
	if err != nil {
		return
	}
	defer server.Close()
	p.mu.Lock()
	p.upstream = append(p.upstream, server)
	p.mu.Unlock()
	go func() {
		_, _ = io.Copy(client, server) // however it ends, the client loses its broker
		client.Close()
	}()

	for from := bufio.NewReader(client); ; {
		frame, err := from.ReadBytes('\n')
		if err != nil {
			return
		}
		if words := strings.Fields(string(frame)); len(words) > 2 && (words[0] == "PUB" || words[0] == "HPUB") {
			length, _ := strconv.Atoi(words[len(words)-1])
			body := make([]byte, length+len("\r\n"))
			if _, err := io.ReadFull(from, body); err != nil {
				return
			}
			frame = append(frame, body...)
			p.pass(words[1])
		}
		if _, err := server.Write(frame); err != nil {
			return
		}
	}
}

func (p *proxy) pass(subject string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if trap := p.trap; trap != nil && strings.Contains(subject, trap.subject) {
		if trap.skip--; trap.skip < 0 {
			trap.spring()
			p.mu.Unlock()
			<-trap.released
			p.mu.Lock()
		}
	}
	p.seen = append(p.seen, subject)
}

func (p *proxy) hold(at point) *trap {
	p.mu.Lock()
	defer p.mu.Unlock()
	sprung := make(chan struct{})
	p.trap = &trap{at, sprung, make(chan struct{}), sync.OnceFunc(func() { close(sprung) })}
	return p.trap
}

func (p *proxy) release() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.trap != nil {
		close(p.trap.released)
		p.trap = nil
	}
}

// cut drops whatever is held, as if it had never left the party.
func (p *proxy) cut() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, conn := range p.upstream {
		conn.Close()
	}
	p.upstream = nil
}

func (p *proxy) published(subject string) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.ContainsFunc(p.seen, func(s string) bool { return strings.Contains(s, subject) })
}

func (tr *trap) reached(t *testing.T) {
	t.Helper()
	select {
	case <-tr.sprung:
	case <-time.After(patience):
		require.FailNow(t, "a stage was never reached", "the %s did not publish on %s", tr.party, tr.subject)
	}
}
