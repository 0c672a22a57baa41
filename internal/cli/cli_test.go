package cli

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"
)

func commands(cmd *cobra.Command) []*cobra.Command {
	all := []*cobra.Command{cmd}
	for _, sub := range cmd.Commands() {
		all = append(all, commands(sub)...)
	}
	return all
}

func readDoc(t *testing.T, name string) string {
	text, err := os.ReadFile(filepath.Join("../../docs", name))
	require.NoError(t, err)
	return string(text)
}

func TestManualNamesEveryFlagAndCode(t *testing.T) {
	manual := readDoc(t, "commands.md")
	for _, cmd := range commands(new(app).root()) {
		require.NotEmpty(t, cmd.Example, cmd.CommandPath())
		where := manual
		if cmd.HasParent() && !cmd.HasSubCommands() {
			where = regexp.MustCompile("(?m)^\\| `" + strings.TrimPrefix(cmd.CommandPath(), "ehrshare ") + "[ `].*").FindString(manual)
			require.NotEmpty(t, where, cmd.CommandPath())
		}
		cmd.LocalFlags().VisitAll(func(flag *pflag.Flag) {
			if _, isSetting := flag.Value.(setting); !isSetting {
				require.Regexp(t, "`--"+flag.Name+"[ `]", where)
			}
		})
	}
	for code, status := range exitStatuses {
		require.Regexp(t, fmt.Sprintf("(?m)^\\| %d \\|.*`%s`", status, code), manual)
	}
}

func TestEveryExampleParses(t *testing.T) {
	text := readDoc(t, "operations.md") + readDoc(t, "changes.md")
	for _, cmd := range commands(new(app).root()) {
		text += "\n" + cmd.Example
	}
	examples := regexp.MustCompile(`(?m)(?:^ *|\| |ExecStart=\S*)ehrshare ([a-z].*?)(?: +[#&>|].*)?$`).FindAllStringSubmatch(text, -1)
	require.Greater(t, len(examples), 50)
	for _, example := range examples {
		words := regexp.MustCompile(`"[^"]*"|'[^']*'|\S+`).FindAllString(example[1], -1)
		cmd, args, err := new(app).root().Find(words)
		require.NoError(t, err, example[0])
		require.NoError(t, cmd.ParseFlags(args), example[0])
		require.NoError(t, errors.Join(cmd.ValidateArgs(cmd.Flags().Args()), cmd.ValidateFlagGroups()), example[0])
	}
}

func TestATimeStandsForItsWholeDayOrSecond(t *testing.T) {
	for text, want := range map[string][2]string{
		"2026-03-01":                {"2026-03-01T00:00:00Z", "2026-03-01T23:59:59.999999999Z"},
		"2026-03-01T09:00:00Z":      {"2026-03-01T09:00:00Z", "2026-03-01T09:00:00.999999999Z"},
		"2026-03-01T09:00:00.4Z":    {"2026-03-01T09:00:00.4Z", "2026-03-01T09:00:00.4Z"},
		"2026-03-01T09:30:00+01:00": {"2026-03-01T08:30:00Z", "2026-03-01T08:30:00.999999999Z"},
	} {
		from, until, err := parsePeriod(text)
		require.NoError(t, err)
		require.Equal(t, want, [2]string{from.UTC().Format(time.RFC3339Nano), until.UTC().Format(time.RFC3339Nano)})
	}
}

func TestTextCannotSteerATerminal(t *testing.T) {
	const steering = "\x00\a\b\t\r\n\x1b\x7f\u0085\u009b\u2028\u202e\u2066"
	rapid.Check(t, func(t *rapid.T) {
		text := rapid.StringOf(rapid.OneOf(rapid.Rune(), rapid.RuneFrom([]rune(steering)))).Draw(t, "text")
		var out strings.Builder
		p := printer{stdout: &out, stderr: &out}
		p.say("%s", text)
		p.warn("%s", text)
		p.table([][]string{{text, text}})
		require.NoError(t, writeJSON(&out, text))

		lines := strings.Split(strings.TrimSuffix(out.String(), "\n"), "\n")
		require.Len(t, lines, 4)
		require.False(t, strings.ContainsAny(strings.Join(lines, ""), steering))
		var decoded string
		require.NoError(t, json.Unmarshal([]byte(lines[3]), &decoded))
		require.Equal(t, text, decoded)
	})
	require.Equal(t, "Spital Zürich 病院", escapeControls("Spital Zürich 病院"))
	require.NotContains(t, escapeControls("\x9b"), "\x9b")
}

func TestAFailedWriteKeepsTheOldFile(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "result.csv")
	require.NoError(t, os.WriteFile(path, []byte("old"), 0o600))
	require.ErrorIs(t, writeAtomically(path, 0o600, func(w io.Writer) error {
		_, err := io.WriteString(w, "half")
		return errors.Join(err, io.ErrUnexpectedEOF)
	}), io.ErrUnexpectedEOF)

	kept, err := os.ReadFile(path)
	require.NoError(t, err)
	require.Equal(t, "old", string(kept))
	entries, err := os.ReadDir(dir)
	require.NoError(t, err)
	require.Len(t, entries, 1)
}
