// Package demo gives the agents' examples a deployment to join, and panics on any error.
package demo

import (
	"context"
	"log"
	"os"
	"slices"
	"strings"

	"github.com/ehrshare/ehrshare/client"
	"github.com/ehrshare/ehrshare/dataset"
	"github.com/ehrshare/ehrshare/internal/deploy"
	"github.com/ehrshare/ehrshare/internal/harness/localnet"
	"github.com/ehrshare/ehrshare/schema"
)

// Deployment has the columns age and sbp, in whole numbers.
type Deployment struct {
	Client *client.Client
	layout deploy.Layout
}

// Must returns a value that came with no error.
func Must[T any](value T, err error) T {
	if err != nil {
		log.Panic(err)
	}
	return value
}

// Start makes a deployment and runs its broker. Its services start in the
// background, but for those that the example runs itself.
func Start(except ...schema.Role) *Deployment {
	ctx := context.Background()
	dir := Must(os.MkdirTemp("", "ehrshare-example"))
	c := client.New(client.Config{Dir: dir, URL: Must(localnet.PlanBrokers(false)).URL()})
	Must(c.Create(client.Spec{Data: dataset.Options{Columns: map[string]dataset.ColumnOptions{"age": {Max: "120"}, "sbp": {Max: "300"}}}}))
	Must(c.Serve(ctx, client.ServeOptions{Roles: []schema.Role{schema.BrokerName}}))
	services := slices.DeleteFunc(slices.Clone(deploy.ServiceRoles), func(r schema.Role) bool { return slices.Contains(except, r) })
	go c.Serve(ctx, client.ServeOptions{Roles: services}) //nolint:errcheck // the example's calls fail if this does
	return &Deployment{c, deploy.Layout(dir)}
}

// Populate has the holder clinic store two synthetic records, and gives the institution lab the function risk.
func (d *Deployment) Populate() {
	ctx := context.Background()
	c := d.Client
	Must(c.Enroll(ctx, schema.RoleHolder, "clinic"))
	Must(c.Enroll(ctx, schema.RoleInstitution, "lab"))
	Must(c.Define(ctx, "risk", dataset.Definition{Weights: map[string]string{"age": "0.04", "sbp": "0.02"}, Intercept: "-3"}))
	Must(c.Grant(ctx, "lab", "risk"))
	Must(c.Upload(ctx, client.Table{Reader: strings.NewReader("id,age,sbp\nsynthetic-1,63,145\nsynthetic-2,41,118\n"), Data: dataset.Options{ID: "id"}}))
}

// Folder is a party's folder.
func (d *Deployment) Folder(name string) string { return d.layout.Party(name) }

// Close stops the deployment and deletes it.
func (d *Deployment) Close() {
	Must(0, d.Client.Close())
	Must(0, os.RemoveAll(string(d.layout)))
}
