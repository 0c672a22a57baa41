package web

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/agents"
	"github.com/ehrshare/ehrshare/agents/eh"
	"github.com/ehrshare/ehrshare/internal/deploy"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/schema"
)

func TestItFollowsARevocationAndAnErasure(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.Upload("north", table("n", 5))
	s.Upload("south", table("s", 7))
	s.Grant("lab", "risk", "stay")
	s.Grant("uni", "risk")
	s.Erase("north", "n-1", "n-2")
	s.WaitReencrypted() // the first erasure starts a version, and comes after that
	_, err := s.UploadWith("south", table("s", 8), eh.Options{How: schema.EditUpdate})
	require.NoError(t, err)
	now := s.until("the records", func(now state) bool { return now.Stock.Records == 11 && now.Stock.Waiting == 9 })
	cloud := s.Status()
	require.Equal(t, []int64{11, 9}, []int64{cloud.Records, cloud.Unpurged})
	north, south := now.Holders.Items[0], now.Holders.Items[1]
	require.Equal(t, []int64{3, 2, 8, 7}, []int64{north.Records, north.Waiting, south.Records, south.Waiting})

	hold := s.HoldWorkers(0)
	s.Revoke("lab", "risk")
	hold.Wait()
	now = s.until("the round", func(now state) bool { return now.Unfinished == 1 && now.Revocations.Items[0].Round != nil })
	r := now.Revocations.Items[0]
	require.Equal(t, []schema.Right{{Institution: "lab", Function: "risk"}}, r.Revoked.Items)
	require.Equal(t, []int{2, 2, 0}, []int{r.Functions, r.Broadcast, r.Round.Done})
	require.Zero(t, r.Deleted)
	require.Equal(t, []rightsRow{{"lab", firstFew([]string{"stay"})}, {"uni", firstFew([]string{"risk"})}}, now.Rights.Items)
	_, err = s.TryRevoke(schema.RevokeRequest{Rights: r.Revoked.Items})
	require.ErrorIs(t, err, schema.ErrNotHeld)
	_, err = s.TryErase("north", schema.EraseRequest{Holder: "south", All: true})
	require.ErrorIs(t, err, schema.ErrDenied)
	metrics := s.serves(map[string]float64{
		"ehrshare_version": 3, "ehrshare_unfinished_revocations": 1, "ehrshare_batches_behind": 2, "ehrshare_erased_records_waiting": 9,
		`ehrshare_denials_total{service="cloud"}`: 1, `ehrshare_denials_total{service="ca"}`: 0,
	})
	require.Positive(t, metrics["ehrshare_oldest_unfinished_revocation_age_seconds"])
	require.Positive(t, metrics["ehrshare_oldest_waiting_erasure_age_seconds"])

	hold.Release()
	s.serves(map[string]float64{
		"ehrshare_healthy": 1, "ehrshare_batches_behind": 0, "ehrshare_erased_records_waiting": 0,
		"ehrshare_oldest_unfinished_revocation_age_seconds": 0, "ehrshare_oldest_waiting_erasure_age_seconds": 0,
	})
	require.NotZero(t, s.untilWell().Revocations.Items[0].Deleted)
}

func TestARevocationWithNoEffectIsAWarningUntilItIsFollowedUp(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.Grant("lab", "risk", "stay", "both")
	s.Revoke("lab", "both")
	now := s.untilOnly("A revocation has no effect yet")
	require.Equal(t, levelWarning, now.Level)
	require.Contains(t, now.Concerns[0].Detail, "lab can rebuild both from risk, stay")
	s.serves(map[string]float64{"ehrshare_ineffective_revocations": 1, "ehrshare_healthy": 0})
	s.Revoke("lab", "stay")
	s.untilWell()
}

func TestOutagesShowAndPass(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.untilWell()
	s.Stop("ca")
	s.untilOnly("The ca does not answer")
	s.serves(map[string]float64{`ehrshare_service_up{service="ca"}`: 0, `ehrshare_service_up{service="gm"}`: 1, "ehrshare_healthy": 0})
	s.Start("ca")
	s.untilWell()

	s.Stop("broker")
	now := s.untilOnly("The broker does not answer")
	require.False(t, now.Current)
	require.Nil(t, now.Services)
	metrics := s.serves(map[string]float64{"ehrshare_console_current": 0, "ehrshare_healthy": 0, "ehrshare_version": 1})
	require.NotContains(t, metrics, "ehrshare_batches_behind")
	s.Start("broker")
	s.Grant("lab", "risk")
	s.until("a grant after the restart", func(now state) bool { return now.Held == 1 && now.Level == levelWell })

	// A console that starts with no broker knows nothing, and says so.
	s.Stop("broker")
	s.open(Config{Listen: "127.0.0.1:0"})
	require.Equal(t, map[string]float64{"ehrshare_console_current": 0, "ehrshare_healthy": 0}, s.metrics())
	s.untilOnly("The broker does not answer")
	s.Start("broker")
	require.Equal(t, 1, s.untilWell().Held)
}

// asGM connects with the keys of the test deployment's GM.
func (s *site) asGM() *party.Node {
	n, err := party.OpenShared(s.t.Context(), agents.Config{Dir: deploy.Layout(s.Dir()).Party("gm"), URL: s.URL()})
	require.NoError(s.t, err)
	s.t.Cleanup(n.Close)
	return n
}

func TestRejectedAndLostMessagesShow(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.untilWell()
	gm := s.asGM()
	ack, err := gm.Public.Publish(t.Context(), gm.Namespace.Events("gm", schema.KindUPIBroadcast, "risk"), []byte("unsigned"))
	require.NoError(t, err)
	now := s.untilOnly("A message was rejected")
	require.Equal(t, kindRejected, now.Feed.Items[0].Kind)
	require.Equal(t, ack.Sequence, now.Feed.Items[0].Position)
	s.serves(map[string]float64{"ehrshare_history_intact": 0, "ehrshare_rejected_messages_total": 1})

	s.Grant("lab", "risk")
	require.NoError(t, s.console.Close())
	s.loseFromStore(gm.Namespace.EventStream(), "unsigned")
	s.open(Config{Listen: "127.0.0.1:0"})
	s.untilOnly("The broker has lost events")
	s.serves(map[string]float64{"ehrshare_history_intact": 0, "ehrshare_rejected_messages_total": 0})
}

// loseFromStore spoils a message on the broker's disk, whose checksum then fails.
func (s *site) loseFromStore(stream, text string) {
	s.Stop("broker")
	blocks, err := filepath.Glob(filepath.Join(deploy.Layout(s.Dir()).Broker(), "jetstream/*/streams", stream, "msgs/*.blk"))
	require.NoError(s.t, err)
	require.Len(s.t, blocks, 1)
	data, err := os.ReadFile(blocks[0])
	require.NoError(s.t, err)
	require.NoError(s.t, os.WriteFile(blocks[0], []byte(strings.Replace(string(data), text, strings.ToUpper(text), 1)), 0o600))
	s.Start("broker")
}

// backUp copies the broker's store, and returns what puts the copy back. The services stay stopped.
func (s *site) backUp() (restore func()) {
	store, backup := deploy.Layout(s.Dir()).Broker(), filepath.Join(s.t.TempDir(), "backup")
	s.Stop("ca", "cloud", "broker")
	require.NoError(s.t, os.CopyFS(backup, os.DirFS(store)))
	require.NoError(s.t, os.Chmod(backup, 0o700))
	s.Start("broker")
	return func() {
		s.Stop("gm", "broker")
		require.NoError(s.t, os.RemoveAll(store))
		require.NoError(s.t, os.Rename(backup, store))
		s.Start("broker")
	}
}

func TestAStreamThatLostItsTailShowsAndIsReadAgain(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	before := s.untilWell()
	restore := s.backUp()
	require.NoError(t, s.asGM().Publish(t.Context(), schema.RequestDenied{Party: "lab"}, ""))
	s.until("the denial", func(now state) bool { return now.Denials[schema.RoleGM] == 1 })

	restore()
	s.Start("gm", "ca", "cloud")
	now := s.untilOnly("The event stream has lost its end")
	require.Equal(t, before.Events, now.Events)
	require.Zero(t, now.Denials[schema.RoleGM])
	s.serves(map[string]float64{"ehrshare_history_intact": 0, "ehrshare_console_current": 1, "ehrshare_healthy": 0})
}

func TestARestoredLedgerShows(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	restore := s.backUp()
	s.Rotate()
	s.until("the version", func(now state) bool { return now.Version == 2 })
	restore()
	require.False(t, s.untilOnly("The ledger is broken").Current)
	s.serves(map[string]float64{"ehrshare_history_intact": 0, "ehrshare_console_current": 0})

	// The observer's folder remembers the version, so a restart does not hide this.
	require.NoError(t, s.console.Close())
	s.connect()
	s.open(Config{Listen: "127.0.0.1:0"})
	s.untilOnly("The ledger is broken")
	s.serves(map[string]float64{"ehrshare_history_intact": 0})
}
