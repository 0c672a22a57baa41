// Package faultproxy is a bad network on loopback, between the agents and the
// simulator's own brokers. It knows enough of the NATS protocol to deliver whole
// messages twice or late, and to hold a client just before it publishes. It can
// also cut one party's connections, slow or freeze its link, and count its bytes.
package faultproxy

import (
	"bufio"
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

// Weather is what happens to deliveries. The zero value leaves them alone.
type Weather struct {
	Twice, Late float64       // the share of messages that are doubled, and held back
	Delay       time.Duration // the most by which a copy or a late message is held back
}

// Counts are the faults so far.
type Counts struct{ Doubled, Delayed, Cut int64 }

// Proxy has one listener for each broker. It is safe for concurrent use.
type Proxy struct {
	listeners             []net.Listener
	running               sync.WaitGroup
	doubled, delayed, cut atomic.Int64
	owners                sync.Map // see Recognise
	frozen                sync.Map // by party, a channel that is closed when it thaws

	mu        sync.Mutex
	links     map[*link]string // to the name in the client's CONNECT; nil once closed
	weather   []*Weather       // the latest counts
	slowdowns []*slowdown      // the latest counts
	wires     map[wire]usage
	away      map[string]int // by party, the outages under way
	trap      *trap
	published map[string]bool // by subject; nil until Record
}

// Start listens on a free loopback port for each broker's host:port.
func Start(brokers []string) (*Proxy, error) {
	p := &Proxy{links: map[*link]string{}, wires: map[wire]usage{}, away: map[string]int{}}
	for _, broker := range brokers {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			p.Close()
			return nil, err
		}
		p.listeners = append(p.listeners, listener)
		p.running.Go(func() {
			for {
				client, err := listener.Accept()
				if err != nil {
					return
				}
				p.running.Go(func() { p.serve(client, broker) })
			}
		})
	}
	return p, nil
}

// URL lists every listener, for a client.
func (p *Proxy) URL() string {
	urls := make([]string, len(p.listeners))
	for i, listener := range p.listeners {
		urls[i] = "nats://" + listener.Addr().String()
	}
	return strings.Join(urls, ",")
}

// Recognise takes whoever connects with a key for the party, whatever it calls itself.
func (p *Proxy) Recognise(nkey, party string) { p.owners.Store(nkey, party) }

// Disturb sets the weather until calm is called. Where spells overlap, the latest counts.
func (p *Proxy) Disturb(w Weather) (calm func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.weather = append(p.weather, &w)
	return func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		p.weather = slices.DeleteFunc(p.weather, func(other *Weather) bool { return other == &w })
	}
}

// Cut closes the connections whose client's name ends in the word, with all
// that is in flight on them, and counts them.
func (p *Proxy) Cut(word string) int {
	return p.cutIf(func(name string) bool { return strings.HasSuffix(" "+name, " "+word) })
}

// Sever is Cut, and also refuses the party's new connections until restore is called.
func (p *Proxy) Sever(party string) (restore func()) {
	change := func(by int) {
		p.mu.Lock()
		defer p.mu.Unlock()
		p.away[party] += by
	}
	change(1)
	p.Cut(party)
	return func() { change(-1) }
}

// CutAll is Cut for every client. What is held is dropped, as if it had never been sent.
func (p *Proxy) CutAll() int { return p.cutIf(func(string) bool { return true }) }

func (p *Proxy) cutIf(chosen func(name string) bool) (cut int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for l, name := range p.links {
		if chosen(name) {
			l.close()
			cut++
		}
	}
	p.cut.Add(int64(cut))
	return cut
}

// Counts reports the faults so far.
func (p *Proxy) Counts() Counts { return Counts{p.doubled.Load(), p.delayed.Load(), p.cut.Load()} }

// Close cuts every connection and waits for the proxy to end.
func (p *Proxy) Close() {
	for _, listener := range p.listeners {
		listener.Close()
	}
	p.mu.Lock()
	for l := range p.links {
		l.close()
	}
	p.links = nil
	p.mu.Unlock()
	p.running.Wait()
}

// link is one client's connection. A pipe keeps each Write whole, so late
// messages need no lock to go between others.
type link struct {
	client, broker net.Conn
	toClient       *io.PipeWriter
	closed         chan struct{}
	close          func()
}

func (p *Proxy) serve(client net.Conn, address string) {
	defer client.Close()
	broker, err := net.DialTimeout("tcp", address, time.Second)
	if err != nil {
		return // the client finds the broker gone, as it is
	}
	delivered, toClient := io.Pipe()
	l := &link{client: client, broker: broker, toClient: toClient, closed: make(chan struct{})}
	l.close = sync.OnceFunc(func() {
		client.Close()
		broker.Close()
		delivered.Close()
		close(l.closed)
	})
	p.name(l, "")
	p.running.Go(func() {
		defer toClient.Close()
		_ = p.deliver(l) // any error ends the link
	})
	p.running.Go(func() {
		defer l.close()
		p.carry(l, down, client, delivered)
	})
	_ = p.forward(l)
	l.close()
	p.mu.Lock()
	defer p.mu.Unlock()
	delete(p.links, l)
}

func (p *Proxy) name(l *link, name string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.links == nil || p.away[partyOf(name)] > 0 {
		l.close()
		return
	}
	p.links[l] = name
}

// forward passes on what the client sends, past the trap.
func (p *Proxy) forward(l *link) error {
	client := bufio.NewReader(l.client)
	line, err := client.ReadBytes('\n')
	if err != nil {
		return err
	}
	var connect struct{ Name, NKey string }
	if err := json.Unmarshal(bytes.TrimPrefix(line, []byte("CONNECT ")), &connect); err != nil {
		return err
	}
	if party, known := p.owners.Load(connect.NKey); known {
		connect.Name = fmt.Sprint(party)
	}
	p.name(l, connect.Name)
	sent, arrived := io.Pipe()
	defer sent.Close()
	p.running.Go(func() {
		defer arrived.Close()
		p.carry(l, up, arrived, client)
	})
	in := bufio.NewReader(sent)
	for frame := line; ; {
		if _, err := l.broker.Write(frame); err != nil {
			return err
		}
		var subject string
		if frame, subject, err = readFrame(in); err != nil {
			return err
		}
		if subject != "" {
			p.pass(l, subject)
		}
	}
}

// deliver passes on what the broker sends, through the weather.
func (p *Proxy) deliver(l *link) error {
	in := bufio.NewReaderSize(l.broker, 64<<10)
	for {
		frame, subject, err := readFrame(in)
		if err != nil {
			return err
		}
		var w Weather
		p.mu.Lock()
		if subject != "" && len(p.weather) > 0 {
			w = *p.weather[len(p.weather)-1]
		}
		p.mu.Unlock()
		switch luck := rand.Float64(); {
		case luck < w.Late:
			p.delayed.Add(1)
			p.later(l, frame, w.Delay)
			continue
		case luck < w.Late+w.Twice:
			p.doubled.Add(1)
			// Half of the copies race the original, and half come after it is dealt with.
			p.later(l, frame, w.Delay*time.Duration(rand.N(2)))
		}
		if _, err := l.toClient.Write(frame); err != nil {
			return err
		}
	}
}

func (p *Proxy) later(l *link, frame []byte, most time.Duration) {
	p.running.Go(func() {
		select {
		case <-time.After(rand.N(most + 1)):
			_, _ = l.toClient.Write(frame) // deliver notices a broken connection
		case <-l.closed:
		}
	})
}

// readFrame reads one protocol operation. Only a message has a subject and a payload.
func readFrame(in *bufio.Reader) (frame []byte, subject string, err error) {
	line, err := in.ReadBytes('\n')
	if err != nil {
		return nil, "", err
	}
	switch verb, rest, _ := bytes.Cut(line, []byte(" ")); string(verb) {
	case "MSG", "HMSG", "PUB", "HPUB":
		size, err := strconv.ParseUint(string(bytes.TrimSpace(line[bytes.LastIndexByte(line, ' '):])), 10, 26)
		if err != nil {
			return nil, "", err
		}
		frame = append(line, make([]byte, size+2)...) //nolint:gocritic // line is not used again but for its length
		_, err = io.ReadFull(in, frame[len(line):])
		name, _, _ := bytes.Cut(rest, []byte(" "))
		return frame, string(name), err
	case "INFO":
		// A cluster advertises its own addresses, by which a client would get round the proxy.
		var info map[string]json.RawMessage
		if err := json.Unmarshal(rest, &info); err != nil {
			return nil, "", err
		}
		delete(info, "connect_urls")
		rest, err = json.Marshal(info)
		return fmt.Appendf(nil, "INFO %s\r\n", rest), "", err
	}
	return line, "", nil
}
