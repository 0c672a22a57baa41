//go:build linux

package main

import (
	"encoding/json"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func scrape(url, token string) string {
	request, err := http.NewRequest(http.MethodGet, url, nil)
	if err != nil {
		return err.Error()
	}
	request.Header.Set("Authorization", "Bearer "+token)
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return err.Error()
	}
	defer response.Body.Close()
	body, _ := io.ReadAll(response.Body) // a part of it fails the caller's check
	return string(body)
}

func TestConsole(t *testing.T) {
	t.Parallel()
	const listen, inFile, inEnvironment = "--listen=127.0.0.1:0", "synthetic-token-from-a-file", "synthetic-token-from-the-environment"
	s := newSite(t, "nats")
	s.fails(2, "no observer has a folder in deployment; run `ehrshare enroll observer NAME`", "console", listen)
	s.fails(3, `"code":"denied".*only as an observer.*enroll observer`, "console", listen, "--as", "operator", "--json")
	s.start("all")
	s.run("enroll", "observer", "auditor")
	require.NoError(t, os.WriteFile(filepath.Join(s.dir, "token"), []byte(inFile+"\n"), 0o600))
	require.NoError(t, os.WriteFile(filepath.Join(s.dir, "empty"), nil, 0o600))
	s.fails(2, "cannot read the token.*check --token-file", "console", listen, "--token-file=absent")
	s.fails(2, "empty is empty", "console", listen, "--token-file=empty")
	s.fails(2, "give a host and a port", "console", "--listen=nowhere")

	for token, args := range map[string][]string{inEnvironment: {"--dir", s.folder("auditor")}, inFile: {"--token-file=token"}} {
		env := []string{"EHRSHARE_DIR=deployment", "EHRSHARE_URL=" + s.url, "EHRSHARE_CONSOLE_TOKEN=" + inEnvironment}
		console := spawn(t, "ehrshare", s.dir, env, append([]string{"console", listen, "--json"}, args...)...)
		t.Cleanup(console.kill)
		console.await(t, &console.stdout, "\n")
		var at struct{ URL, Metrics string }
		require.NoError(t, json.Unmarshal([]byte(console.stdout.String()), &at))
		require.Contains(t, scrape(at.URL, "wrong"), "needs its token")
		require.Contains(t, scrape(at.URL, token), "<title>ehrshare console</title>")
		require.Eventually(t, func() bool {
			return strings.Contains(scrape(at.Metrics, token), `ehrshare_healthy{deployment="main"} 1`)
		}, patience, 20*time.Millisecond)
		console.terminate(t)
	}
}
