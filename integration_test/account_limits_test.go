package integration_test

import (
	"context"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/agents/cloud"
	"github.com/ehrshare/ehrshare/internal/harness/testrun"
	"github.com/ehrshare/ehrshare/schema"
)

func (e *external) limitAccounts(limits string) {
	e.writeAccounts()
	text, err := os.ReadFile(e.accounts)
	require.NoError(e.w.t, err)
	require.NoError(e.w.t, os.WriteFile(e.accounts, []byte(strings.ReplaceAll(string(text), "jetstream: {", "jetstream: {"+limits+", ")), 0o600))
	require.NoError(e.w.t, e.Reload())
}

func TestAnAccountsLimitStopsAServiceThatIsStartingButNotOneAtWork(t *testing.T) {
	testrun.Unraced(t, testrun.ReloadsServer)
	t.Parallel()
	w := start(t)
	w.Grant("lab", "risk")
	clinic := w.as("clinic", schema.RoleHolder)
	w.Stop("cloud")
	e := w.moveToExternal("")
	w.Revoke("lab", "risk") // the cloud will need another bucket

	for limit, value := range map[string]string{"max_streams": "4", "max_bytes_required": "true"} {
		e.limitAccounts(limit + ": " + value)
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		err := cloud.Run(ctx, cloud.Config{Config: w.Enroll("cloud", schema.RoleCloud)})
		cancel()
		require.ErrorIs(t, err, schema.ErrLimit)
		require.ErrorContains(t, err, limit)
	}

	e.limitAccounts("max_streams: 100")
	w.Start("cloud")
	w.WaitReencrypted()
	w.Grant("lab", "risk")
	e.limitAccounts("max_streams: 4")
	w.Revoke("lab", "risk")
	_, _, err := clinic.SendDraft(t.Context(), 3, []byte("a batch"))
	require.ErrorContains(t, err, "max_streams")
	e.limitAccounts("max_streams: 100")
	w.WaitReencrypted()

	e.limitAccounts("max_file: 1KB")
	_, _, err = clinic.SendDraft(t.Context(), 3, noise(2000))
	require.ErrorIs(t, err, schema.ErrLimit)
	require.ErrorContains(t, err, "max_file")
}
