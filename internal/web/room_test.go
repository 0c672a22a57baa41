package web

import (
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/schema"
)

func TestTheRoomLeftIsShownOnlyUnderAKnownLimit(t *testing.T) {
	now := time.Now()
	w := soundWatcher(newHistory(), now)
	scrape := func() string {
		recorder := httptest.NewRecorder()
		metricsHandler(w).ServeHTTP(recorder, httptest.NewRequest(http.MethodGet, "/metrics", nil))
		return recorder.Body.String()
	}
	require.Nil(t, w.summarise(now).Room)

	w.answer.status.Cloud.Room = &schema.Room{Used: 7}
	require.Contains(t, w.summarise(now).Room.Text, "no limit is known")
	require.Regexp(t, `ehrshare_store_used_bytes\S* 7\n`, scrape())
	require.NotContains(t, scrape(), "ehrshare_room_")

	w.answer.status.Cloud.Room = &schema.Room{Limit: 9000, Used: 7, Left: 2000}
	require.Contains(t, w.summarise(now).Room.Text, "2.0 kB left")
	require.Regexp(t, `ehrshare_room_left_bytes\S* 2000\n`, scrape())
	require.Regexp(t, `ehrshare_room_short_bytes\S* 0\n`, scrape())
}
