package ops

import (
	"cmp"
	"context"
	"encoding/json"
	"slices"
	"sync"
	"time"

	"github.com/nats-io/nats.go/micro"

	"github.com/ehrshare/ehrshare/internal/copies"
	"github.com/ehrshare/ehrshare/internal/deploy"
	"github.com/ehrshare/ehrshare/internal/ledger"
	"github.com/ehrshare/ehrshare/internal/text/words"
	"github.com/ehrshare/ehrshare/schema"
)

const (
	// pingWait is how long a service has to answer before it counts as down.
	pingWait = 5 * time.Second
	// workerWait is how much longer than the services a worker may take. Workers come and go.
	workerWait = time.Second
	// stalledAfter is how long re-encryption may stand still, unless the timeout is longer.
	stalledAfter = time.Minute
)

// Status asks the cloud how far it has come.
func (a Actor) Status(ctx context.Context) (schema.CloudStatus, error) {
	return call(ctx, a, schema.OpStatus, schema.Empty{})
}

// Service is the CA, the GM, the cloud or a worker, and whether it answers.
type Service struct {
	Name     string
	Role     schema.Role
	Up       bool
	Standbys int
}

// Health is what the services say of themselves.
type Health struct {
	Services []Service
	Cloud    *schema.CloudStatus // nil if it is down
}

// Health asks every service and worker in a view of the ledger whether it is up, and the cloud for its Status.
// If a service is down, or the cloud is not keeping up, it returns what it found together with the error.
func (a Actor) Health(ctx context.Context, view ledger.View) (*Health, error) {
	services, err := a.ping(ctx, view)
	if err != nil {
		return nil, err
	}
	a.countStandbys(ctx, services)
	health := &Health{Services: services}
	if err := needUp(services, schema.RoleCloud); err != nil {
		return health, err
	}
	cloud, err := a.Status(ctx)
	if err != nil {
		return health, err
	}
	health.Cloud = &cloud
	return health, cmp.Or(needUp(services, deploy.ServiceRoles...), checkRoom(cloud.Room), checkCloud(cloud, view.Version, a.Node.Timeout))
}

// checkRoom fails if re-encryption is short of room. room may be nil.
func checkRoom(room *schema.Room) error {
	if room == nil || room.Short == 0 {
		return nil
	}
	return schema.ErrFailed.Withf("%s", words.Shortage(*room))
}

// ping sends one NATS micro ping, and notes which of the services and workers answer it.
func (a Actor) ping(ctx context.Context, view ledger.View) ([]Service, error) {
	var services []Service
	for _, p := range view.Parties() {
		if slices.Contains(deploy.ServiceRoles, p.Role) || p.Role == schema.RoleWorker {
			services = append(services, Service{Name: p.Name, Role: p.Role})
		}
	}
	conn := a.Node.Conn
	answers, err := conn.SubscribeSync(conn.NewInbox())
	if err != nil {
		return nil, brokerOutOfReach(err)
	}
	defer answers.Unsubscribe() //nolint:errcheck // it fails only if the connection is closed
	if err := conn.PublishRequest(micro.APIPrefix+"."+micro.PingVerb.String(), answers.Subject, nil); err != nil {
		return nil, brokerOutOfReach(err)
	}

	ctx, cancel := context.WithTimeout(ctx, min(pingWait, a.Node.Timeout))
	defer cancel()
	shortenWait := sync.OnceFunc(func() { time.AfterFunc(workerWait, cancel) })
	for slices.ContainsFunc(services, func(s Service) bool { return !s.Up }) {
		if needUp(services, deploy.ServiceRoles...) == nil {
			shortenWait() // only workers are missing
		}
		msg, err := answers.NextMsgWithContext(ctx)
		if err != nil {
			break
		}
		var answer micro.Ping
		if json.Unmarshal(msg.Data, &answer) != nil || answer.Metadata["deployment"] != a.Node.Deployment.Name {
			continue
		}
		for i := range services {
			if services[i].Name == answer.Metadata["party"] {
				services[i].Up = true
			}
		}
	}
	return services, nil
}

// countStandbys adds to each service the copies that answer as its standbys. With none, the broker says so at once.
func (a Actor) countStandbys(ctx context.Context, services []Service) {
	conn := a.Node.Conn
	answers, err := conn.SubscribeSync(conn.NewInbox())
	if err != nil {
		return
	}
	defer answers.Unsubscribe() //nolint:errcheck // it fails only if the connection is closed
	if conn.PublishRequest(micro.APIPrefix+"."+micro.PingVerb.String()+"."+copies.StandbyService, answers.Subject, nil) != nil {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, workerWait)
	defer cancel()
	for {
		msg, err := answers.NextMsgWithContext(ctx)
		if err != nil {
			return
		}
		var answer micro.Ping
		if json.Unmarshal(msg.Data, &answer) != nil || answer.Metadata["deployment"] != a.Node.Deployment.Name {
			continue
		}
		for i := range services {
			if string(services[i].Role) == answer.Metadata[copies.StandbyKey] {
				services[i].Standbys++
			}
		}
	}
}

func brokerOutOfReach(cause error) error {
	return schema.ErrUnavailable.Withf("the broker is out of reach (%v); check that it is running", cause)
}

// needUp returns an error that names the first of the roles whose service did not answer.
func needUp(services []Service, roles ...schema.Role) error {
	for _, role := range roles {
		if slices.ContainsFunc(services, func(s Service) bool { return s.Role == role && !s.Up }) {
			return schema.ErrUnavailable.Withf("the %s does not answer; check that it is running", role)
		}
	}
	return nil
}

// checkCloud fails for a cloud that is behind the ledger, or whose re-encryption has stopped moving.
// The version must have been read before the cloud was asked. A sound cloud reads
// the ledger before it answers, so it is never behind that one.
func checkCloud(cloud schema.CloudStatus, version uint64, timeout time.Duration) error {
	idle := time.Duration(cloud.IdleMillis) * time.Millisecond
	switch {
	case cloud.Version < version:
		return schema.ErrFailed.Withf("the cloud is at version %d and the ledger at %d, so it may still serve a revoked right; restart the cloud and the ca now", cloud.Version, version)
	case idle > max(stalledAfter, timeout):
		return schema.ErrFailed.Withf("re-encryption has not moved for %v, so revoked keys still open a copy of the stored records; check that a worker is running, read the logs of the cloud and the ca, and run `ehrshare verify`", idle.Round(time.Second))
	}
	return nil
}
