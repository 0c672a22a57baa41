package client

import (
	"cmp"
	"maps"
	"net"
	"slices"
	"strconv"
	"strings"

	"github.com/nats-io/nats.go"

	"github.com/ehrshare/ehrshare/agents/cloud"
	"github.com/ehrshare/ehrshare/internal/broker"
	"github.com/ehrshare/ehrshare/internal/deploy"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/schema"
)

// chooseRoles opens the folders of the roles to serve. embedded is nil unless the broker is one of them.
func (c *Client) chooseRoles(o ServeOptions) (folders []*party.Folder, embedded *broker.Options, err error) {
	roles := o.Roles
	if len(roles) == 0 {
		roles, err = c.defaultRoles()
		if err != nil {
			return nil, nil, err
		}
		if o.Standby {
			roles = slices.DeleteFunc(roles, func(role schema.Role) bool { return role == schema.BrokerName })
		}
	}
	for i, role := range roles {
		if err := deploy.CheckRole(role, deploy.ServedRoles); err != nil {
			return nil, nil, err
		}
		if o.Standby && !slices.Contains(deploy.ServiceRoles, role) {
			return nil, nil, schema.ErrInvalid.Withf("only the ca, the gm and the cloud can have a standby; serve the %s without --standby", role)
		}
		if role == schema.BrokerName || slices.Contains(roles[:i], role) {
			continue
		}
		f, err := c.layout.Find(c.as, role)
		if err != nil {
			return nil, nil, err
		}
		if f.Identity.Role != role {
			return nil, nil, schema.ErrInvalid.Withf("%s is the folder of the %s %q, so it cannot serve as the %s", f.Dir, f.Identity.Role, f.Identity.Name, role)
		}
		folders = append(folders, f)
	}
	if err := o.checkRoom(roles); err != nil {
		return nil, nil, err
	}
	switch {
	case len(roles) == 0:
		err = schema.ErrInvalid.Withf("%s has no folder of the ca, the gm or the cloud to stand by with; copy one there", c.config.Dir)
	case o.Workers < cloud.NoWorkers, o.Workers == cloud.NoWorkers && slices.Contains(roles, schema.RoleWorker):
		err = schema.ErrInvalid.Withf("--workers must be above 0; only a cloud can leave re-encryption to others")
	case slices.Contains(roles, schema.BrokerName):
		embedded, err = c.placeBroker(o)
	case o.Listen != "" || o.CertFile != "":
		err = schema.ErrInvalid.Withf("--listen and --tls-cert are for the role broker; to say where the broker is, use --url")
	}
	return folders, embedded, err
}

// checkRoom refuses a limit or a quota that is negative, or that none of the roles would keep to.
func (o ServeOptions) checkRoom(roles []schema.Role) error {
	sizes := append(slices.Collect(maps.Values(o.Quotas)), o.MaxStore, o.Quota)
	if slices.Min(sizes) < 0 {
		return schema.ErrInvalid.Withf("a limit or a quota cannot be negative; use 0 for none")
	}
	if slices.Max(sizes) > 0 && !slices.Contains(roles, schema.RoleCloud) {
		return schema.ErrInvalid.Withf("--max-store and --quota are for the role cloud, which refuses the uploads; give them where the cloud runs")
	}
	return nil
}

// defaultRoles is the party's own role or, in a deployment's folder, the broker and each service that has a folder there.
func (c *Client) defaultRoles() ([]schema.Role, error) {
	if c.layout.Own() || c.as != "" {
		f, err := c.layout.Find(c.as, "")
		if err != nil {
			return nil, err
		}
		if !slices.Contains(deploy.ServedRoles, f.Identity.Role) {
			return nil, schema.ErrInvalid.Withf("the %s %q has nothing to keep running; see `ehrshare serve --help`", f.Identity.Role, f.Identity.Name)
		}
		return []schema.Role{f.Identity.Role}, nil
	}
	if _, err := c.layout.ReadManifest(); err != nil {
		return nil, err
	}
	roles := []schema.Role{schema.BrokerName}
	for _, role := range deploy.ServiceRoles {
		if deploy.Exists(c.layout.Party(string(role))) {
			roles = append(roles, role)
		} else {
			c.config.Logger.Warn("this role has no folder here, so it must run elsewhere", "role", role)
		}
	}
	return roles, nil
}

// placeBroker puts the embedded broker where the deployment's parties look for it.
func (c *Client) placeBroker(o ServeOptions) (*broker.Options, error) {
	m, err := c.layout.ReadManifest()
	if err != nil {
		return nil, err
	}
	url := cmp.Or(c.config.URL, m.Broker.URL)
	brokers, err := parseBrokers(url)
	if err != nil {
		return nil, err
	}
	const ownServer = "on a NATS server of your own, run `ehrshare serve ca gm cloud`"
	address := brokers[0]
	port := cmp.Or(address.Port(), strconv.Itoa(nats.DefaultPort))
	switch {
	case m.Broker.Replicas > 1:
		return nil, schema.ErrInvalid.Withf("this deployment keeps %d replicas, and the embedded broker is one server; %s", m.Broker.Replicas, ownServer)
	case o.CertFile == "" && (party.NeedsTLS(address) || m.Broker.RootCA != ""):
		return nil, schema.ErrInvalid.Withf("parties expect TLS from the broker at %s; give --tls-cert and --tls-key, or, %s", url, ownServer)
	case o.Listen == "" && !party.Loopback(address.Hostname()):
		return nil, schema.ErrInvalid.Withf("parties look for the broker at %s, and it leaves loopback only when told; give --listen, as in 0.0.0.0:%s", url, port)
	}
	listen := cmp.Or(o.Listen, net.JoinHostPort(address.Hostname(), port))
	if !strings.HasSuffix(listen, ":"+port) {
		c.config.Logger.Warn("parties look for the broker at another port, so they may need --url", "url", url, "listen", listen)
	}
	return &broker.Options{Deployment: m.Deployment, Dir: c.layout.Broker(), Listen: listen, CertFile: o.CertFile, KeyFile: o.KeyFile, Logger: c.config.Logger}, nil
}
