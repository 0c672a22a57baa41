package broker

import (
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/nats-io/nats-server/v2/server"
)

// serverLog passes the server's log to slog. Where the server would exit the
// process, as on a port that is taken, it keeps the reason for Start to return.
type serverLog struct {
	log   *slog.Logger
	fatal chan string
}

func (l *serverLog) Noticef(format string, v ...any) { l.log.Debug(fmt.Sprintf(format, v...)) }
func (l *serverLog) Warnf(format string, v ...any)   { l.log.Warn(fmt.Sprintf(format, v...)) }
func (l *serverLog) Errorf(format string, v ...any)  { l.log.Error(fmt.Sprintf(format, v...)) }
func (l *serverLog) Debugf(string, ...any)           {}
func (l *serverLog) Tracef(string, ...any)           {}

func (l *serverLog) Fatalf(format string, v ...any) {
	l.Errorf(format, v...)
	select {
	case l.fatal <- fmt.Sprintf(format, v...):
	default:
	}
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
