package broker

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"golang.org/x/time/rate"
)

const (
	// clientMark is in each line that the server writes about a client's connection.
	clientMark = "cid:"

	clientLineBurst    = 20
	clientLineInterval = time.Minute
	maxClientLine      = 500 // bytes
)

// serverLog passes the server's log to slog. Where the server would exit the
// process, as on a port that is taken, it keeps the reason for Start to return.
type serverLog struct {
	log   *slog.Logger
	fatal chan string

	// Lines about clients are rationed. Refusals have their own ration, so that they do not hide the rest.
	refusals, otherClientLines ration
}

func (l *serverLog) Noticef(format string, v ...any) { l.log.Debug(fmt.Sprintf(format, v...)) }
func (l *serverLog) Warnf(format string, v ...any) {
	l.write(slog.LevelWarn, fmt.Sprintf(format, v...))
}
func (l *serverLog) Errorf(format string, v ...any) {
	l.write(slog.LevelError, fmt.Sprintf(format, v...))
}
func (l *serverLog) Debugf(string, ...any) {}
func (l *serverLog) Tracef(string, ...any) {}

func (l *serverLog) Fatalf(format string, v ...any) {
	l.Errorf(format, v...)
	select {
	case l.fatal <- fmt.Sprintf(format, v...):
	default:
	}
}

// write logs a line. One that a client has caused is cut short, and is left out if there have been too many.
func (l *serverLog) write(level slog.Level, line string) {
	if !strings.Contains(line, clientMark) {
		l.log.Log(context.Background(), level, line)
		return
	}
	r := &l.otherClientLines
	if strings.Contains(line, server.ErrAuthentication.Error()) {
		r = &l.refusals
	}
	suppressed, ok := r.take(time.Now())
	if !ok {
		return
	}
	log := l.log
	if suppressed > 0 {
		log = log.With("suppressed", suppressed)
	}
	log.Log(context.Background(), level, line[:min(len(line), maxClientLine)])
}

// ration lets a burst of lines through, and then one at each interval. Its zero value is ready to use.
type ration struct {
	mu         sync.Mutex
	limiter    *rate.Limiter
	suppressed int
}

// take reports whether a line may be logged, and how many were not since the last that was.
func (r *ration) take(now time.Time) (suppressed int, ok bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.limiter == nil {
		r.limiter = rate.NewLimiter(rate.Every(clientLineInterval), clientLineBurst)
	}
	if !r.limiter.AllowN(now, 1) {
		r.suppressed++
		return 0, false
	}
	suppressed = r.suppressed
	r.suppressed = 0
	return suppressed, true
}

// await waits until the server listens, or says why it never will.
func (l *serverLog) await(s *server.Server) error {
	for deadline := time.Now().Add(startWait); !s.ReadyForConnections(25 * time.Millisecond); {
		if len(l.fatal) > 0 {
			return errors.New(<-l.fatal)
		}
		if time.Now().After(deadline) {
			return fmt.Errorf("it was not ready after %v", startWait)
		}
	}
	return nil
}
