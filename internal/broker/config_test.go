package broker

import (
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/schema"
)

func TestOnlyTheRepliesToOperationsMayTakeHours(t *testing.T) {
	ns := schema.Namespace("main")
	opts := &server.Options{}
	require.NoError(t, opts.ProcessConfigString("accounts {\n"+Config(ns, nil)+"}"))
	byName := map[string]*server.Account{}
	for _, a := range opts.Accounts {
		byName[a.Name] = a
	}
	threshold := func(from account, subject string) time.Duration {
		d, err := byName[ns.Resource(string(from))].ServiceExportResponseThreshold(subject)
		require.NoError(t, err)
		return d
	}
	for _, op := range schema.Operations() {
		require.Greater(t, threshold(accountOf(op.Service), ns.Request(op, "*")), time.Hour, op.Name)
	}
	for _, e := range exports(ns) {
		if e.manyReplies {
			require.Equal(t, server.DEFAULT_SERVICE_EXPORT_RESPONSE_THRESHOLD, threshold(e.from, e.subject), e.subject)
		}
	}
}
