package web

import (
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"go.yaml.in/yaml/v3"
)

const rulesDir = "../../examples/prometheus/"

func readFile(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	require.NoError(t, err)
	return string(data)
}

func promtool(t *testing.T, input string, args ...string) {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), need(t, "promtool"), args...)
	cmd.Stdin = strings.NewReader(input)
	out, err := cmd.CombinedOutput()
	require.NoError(t, err, "%s", out)
}

func TestTheAlertRulesPassTheirTests(t *testing.T) {
	t.Parallel()
	promtool(t, "", "check", "rules", "--lint-fatal", rulesDir+"alerts.yaml")
	promtool(t, "", "test", "rules", rulesDir+"alerts_test.yaml")
}

func TestTheRulesAndTheManualNameWhatIsServed(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.serves(map[string]float64{"ehrshare_healthy": 1})
	var exposition string
	s.until("every metric", func(state) bool {
		exposition = s.get("/metrics")
		return strings.Contains(exposition, "ehrshare_batches_behind")
	})
	metric := regexp.MustCompile(`\behrshare_\w+`)
	served := metric.FindAllString(exposition, -1)
	manual := metric.FindAllString(readFile(t, "../../docs/console.md"), -1)
	require.Subset(t, manual, served)
	require.Subset(t, served, manual)

	var file struct {
		Groups []struct {
			Rules []struct{ Alert, Expr string }
		}
	}
	require.NoError(t, yaml.Unmarshal([]byte(readFile(t, rulesDir+"alerts.yaml")), &file))
	require.Len(t, file.Groups, 1)
	tests := readFile(t, rulesDir+"alerts_test.yaml")
	// What is left of an expression without its labels, ranges and functions is its metrics.
	notMetrics := regexp.MustCompile(`\{.*?\}|\[.*?\]|\w+\(|\bor\b`)
	for _, rule := range file.Groups[0].Rules {
		named := regexp.MustCompile(`[a-zA-Z_]\w*`).FindAllString(notMetrics.ReplaceAllString(rule.Expr, " "), -1)
		require.NotEmpty(t, named, rule.Alert)
		for _, name := range named {
			require.True(t, name == "up" || strings.Contains(exposition, "\n"+name+"{"), "%s names %s, which is not served", rule.Alert, name)
		}
		require.Contains(t, tests, "alertname: "+rule.Alert+"\n")
	}
	promtool(t, exposition, "check", "metrics")
}
