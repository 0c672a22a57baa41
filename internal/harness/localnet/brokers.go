package localnet

import (
	"crypto/rand"
	"fmt"
	mathrand "math/rand/v2"
	"net"
	"strings"
	"sync/atomic"

	"github.com/ehrshare/ehrshare/internal/broker"
	"github.com/ehrshare/ehrshare/internal/deploy"
	"github.com/ehrshare/ehrshare/schema"
)

// clusterSize is the number of brokers, and of replicas, in a cluster.
const clusterSize = 3

// Brokers is where the brokers of a deployment on this machine listen. The
// addresses are fixed ahead, so that a broker comes back where its clients look for it.
type Brokers struct {
	Listen []string
	Routes []string // empty for a single broker
	Secret string
}

// PlanBrokers picks free ports on loopback.
func PlanBrokers(cluster bool) (Brokers, error) {
	ports := 1
	if cluster {
		ports = 2 * clusterSize
	}
	var addresses []string
	for range ports {
		listener, err := listenBelowEphemeral()
		if err != nil {
			return Brokers{}, err
		}
		defer listener.Close()
		addresses = append(addresses, listener.Addr().String())
	}
	if !cluster {
		return Brokers{Listen: addresses}, nil
	}
	return Brokers{Listen: addresses[:clusterSize], Routes: addresses[clusterSize:], Secret: rand.Text()}, nil
}

// The ports for brokers are below the range from which systems give ports out.
// Any outgoing connection could take one in that range while its broker is stopped.
const firstPort, portCount = 12000, 20000

// A process takes the ports in turn, from a random start. A port is free while its broker
// is stopped, so one picked at random could belong to another deployment of this process.
var (
	portOffset = mathrand.Int64N(portCount)
	portsTried atomic.Int64
)

// listenBelowEphemeral listens on the next free port for a broker.
func listenBelowEphemeral() (listener net.Listener, err error) {
	for range 100 {
		port := firstPort + (portOffset+portsTried.Add(1))%portCount
		listener, err = net.Listen("tcp", fmt.Sprintf("127.0.0.1:%d", port))
		if err == nil {
			break
		}
	}
	return listener, err
}

// URL lists every broker, for a client.
func (b Brokers) URL() string { return "nats://" + strings.Join(b.Listen, ",nats://") }

// Names are "broker" for a single one, and "broker-1" and so on in a cluster.
func (b Brokers) Names() []string {
	if len(b.Routes) == 0 {
		return []string{schema.BrokerName}
	}
	names := make([]string, len(b.Listen))
	for i := range names {
		names[i] = fmt.Sprintf("%s-%d", schema.BrokerName, i+1)
	}
	return names
}

// Options configures broker i of a deployment.
func (b Brokers) Options(l deploy.Layout, d schema.Deployment, i int) broker.Options {
	o := broker.Options{Deployment: d, Dir: l.Broker(), Listen: b.Listen[i]}
	if len(b.Routes) > 0 {
		o.Dir = fmt.Sprintf("%s-%d", o.Dir, i+1)
		o.Cluster = &broker.Cluster{Node: i, Routes: b.Routes, Secret: b.Secret}
	}
	return o
}
