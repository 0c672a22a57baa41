package party

import (
	"bufio"
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"io"
	"net"
	"strconv"
	"strings"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/ehrshare/ehrshare/internal/ledger"
	"github.com/ehrshare/ehrshare/schema"
)

// This file tells apart deployments that have one name.

const (
	greetingWait = 2 * time.Second
	maxGreeting  = 64 << 10
)

// fingerprint names one deployment among all those of its name. It is stored, so its form may not change.
func fingerprint(d *schema.Deployment) string {
	encoded, _ := schema.Marshal(*d) // a struct of strings and numbers always encodes
	sum := sha256.Sum256(encoded)
	return hex.EncodeToString(sum[:8])
}

// BrokerName is the server name of a deployment's embedded broker. Even a client that is refused can see it.
func BrokerName(d *schema.Deployment) string { return brokerNamePrefix(d) + fingerprint(d) }

func brokerNamePrefix(d *schema.Deployment) string { return "ehrshare:" + schema.Token(d.Name) + ":" }

// checkBrokerDeployment fails if the broker says that it runs another deployment of the folder's name.
// Nothing vouches for what it says, so this serves only to explain a connection that has already failed.
func checkBrokerDeployment(folder *Folder, urls string, options nats.Options) error {
	d := &folder.Deployment
	name := serverName(urls, options)
	if !strings.HasPrefix(name, brokerNamePrefix(d)) || name == BrokerName(d) {
		return nil
	}
	return schema.ErrUnauthenticated.Withf("the broker at %s does not admit %q, as it runs another deployment named %q than the one that %s belongs to; %s",
		urls, folder.Identity.Name, d.Name, folder.Dir, ledger.NamesakeAdvice)
}

// serverName reads the name from the greeting of the first of the brokers. It is empty if that fails.
func serverName(urls string, options nats.Options) string {
	brokers, err := ParseBrokers(urls)
	if err != nil || options.InProcessServer != nil {
		return ""
	}
	var dialer nats.CustomDialer = &net.Dialer{Timeout: greetingWait}
	if options.CustomDialer != nil {
		dialer = options.CustomDialer
	}
	port := cmp.Or(brokers[0].Port(), strconv.Itoa(nats.DefaultPort))
	conn, err := dialer.Dial("tcp", net.JoinHostPort(brokers[0].Hostname(), port))
	if err != nil {
		return ""
	}
	defer conn.Close()
	_ = conn.SetReadDeadline(time.Now().Add(greetingWait)) // if it fails, so does the read
	line, err := bufio.NewReader(io.LimitReader(conn, maxGreeting)).ReadString('\n')
	var greeting struct {
		Name string `json:"server_name"`
	}
	if err != nil || json.Unmarshal([]byte(strings.TrimPrefix(line, "INFO ")), &greeting) != nil {
		return ""
	}
	return greeting.Name
}
