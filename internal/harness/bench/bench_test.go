package bench

import (
	"encoding/xml"
	"io"
	"log"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/internal/harness/localnet"
	"github.com/ehrshare/ehrshare/internal/harness/testrun"
)

func TestMain(m *testing.M) {
	if len(os.Args) > 1 && os.Args[1] == localnet.ChildCommand {
		if err := localnet.ServeChild(); err != nil {
			log.Fatal(err)
		}
		return
	}
	m.Run()
}

func TestEveryPartRunsAtASmallSize(t *testing.T) {
	testrun.Long(t)
	var out strings.Builder
	dir := t.TempDir()
	require.NoError(t, Run(t.Context(), &out, Options{Records: [2]int{100, 9000}, Rounds: 1, Out: dir, Progress: io.Discard, shrink: 100}))
	for _, row := range []string{"| 9,000 | 2 |", "| peak memory, institution |", "| 10 uploads of one record |", "| 25 records of 8 columns |", "| 10 | 3 |", "| cloud without |", "| after missing 5 versions |"} {
		require.Contains(t, out.String(), row)
	}
	svg, err := os.ReadFile(filepath.Join(dir, "bench.svg"))
	require.NoError(t, err)
	require.NoError(t, xml.Unmarshal(svg, new(struct{})))
}

func TestReencryptionIsShownAsARatioToTheBareWork(t *testing.T) {
	slow := pool{reencrypt: 4 * time.Second, update: time.Second, transfer: time.Second}
	fast := pool{reencrypt: 3 * time.Second, update: time.Second, transfer: time.Second}
	var tab table
	tab.pools([]scale{{records: 12000, pools: [3]pool{slow, fast, fast}}})
	require.Contains(t, tab.String(), "| 12,000 | 1 | 4.00 s | 3,000 | 1.00 s | 1.00 s | 2.00 |")
	require.Contains(t, tab.String(), "| 1.50 |")
}
