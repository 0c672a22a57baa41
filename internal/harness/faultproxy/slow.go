package faultproxy

import (
	"cmp"
	"io"
	"slices"
	"strings"
	"time"
)

const (
	// A wire carries one piece at a time. Short pieces share it fairly, and let a new speed count at once.
	pieceTime = 10 * time.Millisecond
	maxPiece  = 64 << 10
	// piecesUnderWay bounds what a connection's delay holds, which is enough for a delay of seconds.
	piecesUnderWay = 256
)

// Speed describes a party's link to the brokers. The zero value is loopback's own.
type Speed struct {
	Up, Down int64         // bits per second from and to the party; 0 is no limit
	Delay    time.Duration // each way
}

// Traffic is the bytes that have crossed a party's link, with the protocol's own.
type Traffic struct{ Sent, Received int64 }

type slowdown struct {
	party string
	speed Speed
}

type direction bool

const up, down direction = true, false

// wire is one direction of one party's link, which all its connections share.
type wire struct {
	party     string
	direction direction
}

type usage struct {
	bytes int64
	free  time.Time // when the last piece will have left
}

// Slow sets the speed of a party's link until restore is called. A party is the
// last word of a client's name, and "" gives every party such a link of its own.
// Where calls overlap, the latest counts. A sender that outruns its link is made to wait.
func (p *Proxy) Slow(party string, speed Speed) (restore func()) {
	s := &slowdown{party, speed}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.slowdowns = append(p.slowdowns, s)
	return func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		p.slowdowns = slices.DeleteFunc(p.slowdowns, func(other *slowdown) bool { return other == s })
	}
}

// Traffic counts a party's bytes so far, over all its connections, past their greetings.
func (p *Proxy) Traffic(party string) Traffic {
	p.mu.Lock()
	defer p.mu.Unlock()
	return Traffic{Sent: p.wires[wire{party, up}].bytes, Received: p.wires[wire{party, down}].bytes}
}

func partyOf(client string) string { return client[strings.LastIndexByte(client, ' ')+1:] }

// book takes the wire for the next piece of at most size bytes.
func (p *Proxy) book(l *link, d direction, size int) (taken int, leaves, arrives time.Time) {
	p.mu.Lock()
	defer p.mu.Unlock()
	name := p.links[l]
	w := wire{partyOf(name), d}
	var speed Speed
	for _, s := range p.slowdowns {
		if cmp.Or(s.party, w.party) == w.party {
			speed = s.speed
		}
	}
	bits := speed.Down
	if d == up {
		bits = speed.Up
	}
	used, now := p.wires[w], time.Now()
	if bits <= 0 || name == "" {
		used.free = now
	} else {
		size = min(size, max(int(bits/8/int64(time.Second/pieceTime)), 1))
		// A sleep that ran over is made up for, or the wire would be slower than it is said to be.
		if now.Sub(used.free) > pieceTime {
			used.free = now
		}
		used.free = used.free.Add(time.Duration(size) * 8 * time.Second / time.Duration(bits))
	}
	used.bytes += int64(size)
	p.wires[w] = used
	return size, used.free, used.free.Add(speed.Delay)
}

type piece struct {
	data    []byte
	arrives time.Time
}

// carry copies one direction of a link at its party's speed, until either end fails.
func (p *Proxy) carry(l *link, d direction, to io.Writer, from io.Reader) {
	underWay := make(chan piece, piecesUnderWay)
	p.running.Go(func() {
		defer close(underWay)
		buffer := make([]byte, maxPiece)
		for {
			n, err := from.Read(buffer)
			for rest := slices.Clone(buffer[:n]); len(rest) > 0; {
				taken, leaves, arrives := p.book(l, d, len(rest))
				if !l.wait(leaves) {
					return
				}
				select {
				case underWay <- piece{rest[:taken], arrives}:
					rest = rest[taken:]
				case <-l.closed:
					return
				}
			}
			if err != nil {
				return
			}
		}
	})
	for next := range underWay {
		if !l.wait(next.arrives) || !p.awaitThaw(l) {
			return
		}
		if _, err := to.Write(next.data); err != nil {
			return
		}
	}
}

// wait reports whether the time came before the link closed.
func (l *link) wait(until time.Time) bool {
	d := time.Until(until)
	if d <= 0 {
		return true
	}
	select {
	case <-time.After(d):
		return true
	case <-l.closed:
		return false
	}
}
