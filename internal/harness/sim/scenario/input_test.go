package scenario

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/internal/harness/localnet"
	"github.com/ehrshare/ehrshare/internal/harness/sim"
)

func TestBadInputStartsNothing(t *testing.T) {
	steps := func(steps ...string) string { return preamble + "  - " + strings.Join(steps, "\n  - ") + "\n" }
	edit := func(old, edited string) string { return strings.Replace(preamble, old, edited, 1) }
	const compute, revoke = "compute: {institution: lab, function: sum", "revoke: {institution: lab}"
	for text, want := range map[string]string{
		"":                        "the file is empty",
		"steps: [":                "not valid YAML: line 1",
		"- upload":                "line 1: a scenario takes keys",
		"name: x":                 "no steps",
		preamble + "---\nname: b": "one scenario in a file",
		"title: x\n" + preamble:   `line 1: a scenario has no key "title"`,
		preamble + "data: {}":     `line 8: a scenario has the key "data" twice`,
		"a: &a {<<: *a}\n<<: *a":  "merges too many",

		edit("id: id", "idd: id"):                                   `line 1: data has no key "idd"`,
		edit("id: id", "columns: {a: {maks: 1}}"):                   `line 1: a has no key "maks"`,
		edit("id: id", "columns: {a: {decimals: 1.5}}"):             `line 1: decimals is a whole number, not "1.5"`,
		edit("id: id", "missing: sometimes"):                        "line 1: data: missing",
		edit("id: id", "columns: {b: {max: 5}}"):                    `t.csv: row 2 (line 3), column "b"`,
		edit("intercept", "offset"):                                 `line 3: a function has no key "offset"`,
		edit("b: 0.1", "b: 0,1"):                                    "line 3: in weights, 1 stands alone",
		edit("b: 0.1", "b: .inf"):                                   `line 3: function "sum"`,
		edit("b: 0.1", "b: 1e999999999"):                            `line 3: function "sum"`,
		edit("b: 0.1", "b: "):                                       "line 3: b has no value",
		edit("a: 1, b: 0.1", "a: 0"):                                "every weight is 0",
		edit("b: 0.1", "weight: 1"):                                 `"weight"`,
		edit("t.csv", "absent.csv"):                                 "line 6: ",
		edit("holder: clinic", "holder: cloud"):                     `line 6: the name "cloud" is the deployment's own`,
		edit("holder: clinic", "holder: lab"):                       `line 7: "lab" is both a holder and an institution`,
		"suite: lwe\n" + preamble:                                   "line 1: the suite lwe is for study",
		"suite: rings\n" + preamble:                                 `line 1: no suite is named "rings"`,
		"suite: lwe\ninsecure: true\n" + edit("b: 0.1", "b: 1e-19"): "ring",

		steps("jump: {}"):                                                         `line 8: a step has no key "jump"`,
		steps("grant:\n    institution: lab"):                                     `line 9: "institution" stands beside "grant"`,
		steps("grant: {institution: lab}"):                                        "line 8: grant needs an institution and a function",
		steps(compute + ", ou: x}"):                                               `line 8: compute has no key "ou"`,
		steps(compute + "s}"):                                                     `line 8: no function is named "sums"`,
		steps(compute + ", expect: refused}"):                                     "line 8: compute takes expect: ok or denied",
		steps(compute + ", out: ../x.csv}"):                                       "line 8: out: \"../x.csv\" is not a file inside",
		steps(compute + ", out: /tmp/x.csv}"):                                     "is not a file inside",
		steps(compute + ", out: Report.html}"):                                    "would overwrite report.html",
		steps(compute+", out: a}", compute+", out: ./a/b}"):                       "line 9: out: \"a/b\" would overwrite a",
		steps("wait: 5s"):                                                         "line 8: wait takes no setting",
		steps("upload: {holder: b, file: bad.csv}"):                               `bad.csv: row 1 (line 2), column "a": the cell is missing`,
		steps("upload: {holder: b, file: t.csv, data: {columns: {a: {max: 9}}}}"): "line 8: decimals, max and round",

		steps("revoke: {institution: lab, function: other}"): `line 8: "lab" does not hold "other"`,
		steps("revoke: {institution: lab, function: }"):      "line 8: function has no value",
		steps("revoke: {institution: lab, functions: []}"):   "line 8: revoke lists no function",
		steps(revoke, revoke):                                `line 9: "lab" holds no function`,

		"vars: {n: 1}\n" + edit("b: 0.1", `b: "${m}"`):                                      "line 4: ${m} is not under vars, which has [n]",
		"vars: {n: 1}\n" + edit("b: 0.1", "b: ${n}"):                                        "a variable needs quotes",
		"vars: {dir: 1}\n" + preamble:                                                       `line 1: a variable cannot be named "dir"`,
		"vars: {a/b: 1}\n" + preamble:                                                       `line 1: a variable cannot be named "a/b"`,
		steps("upload: {holder: b, synthetic: {seed: 1}}"):                                  "line 8: synthetic needs from 1 to",
		steps("upload: {holder: b, file: t.csv, synthetic: {rows: 1}}"):                     "or synthetic in the file's place",
		preamble + "network: {lap: {latency: 1ms}}":                                         `line 8: network has "lap", which is neither`,
		preamble + "network: {lab: {latency: 20}}":                                          "line 8: latency is a time with its unit",
		preamble + "network: {lab: {latency: 2s}}":                                          "line 8: latency is the delay each way, and at most",
		preamble + "network: {ca: {bandwidth: 20MB}}":                                       "line 8: a bandwidth is bits a second",
		preamble + "network: {ca: {up: 1kbit}}":                                             "line 8: at 1kbit no agent stays connected",
		preamble + "agents: {lap: {behaviour: curious}}":                                    `line 8: no step names "lap"`,
		preamble + "agents: {lab: {behaviour: nosy}}":                                       "line 8: a behaviour is keeps-keys",
		preamble + "agents: {clinic: {behaviour: curious}}":                                 `"clinic" is not one of the simulator's institutions`,
		preamble + "agents: {lab: {colludes: [clinic]}}":                                    `"clinic" is not one of the simulator's institutions`,
		preamble + "agents: {lab: {colludes: [lab]}}":                                       "colludes with itself",
		preamble + "agents: {lab: {offline: {for: 2s, every: 1s}}}":                         "an every that is longer",
		preamble + "agents: {lab: {offline: {for: 1h, every: 2h}}}":                         "raise --timeout",
		preamble + "agents: {own: {run: [go, version]}}":                                    "add --allow-run",
		preamble + "agents: {own: {run: go version}}":                                       "no shell splits them",
		preamble + "agents: {own: {role: holder, run: [go]}}":                               "an observer, an institution or a worker",
		steps(compute+"}") + "agents: {lab: {role: institution, run: [go]}}":                `line 8: "lab" is played by the program of line 9`,
		steps("workload: {for: 1s}"):                                                        "line 8: workload needs for, and the mean gap",
		steps("workload: {for: 1s, every: {upload: 1s}}"):                                   "uploads and no holders",
		steps("workload: {for: 1s, every: {revoke: 1s}}"):                                   "has no institutions",
		steps("workload: {for: 1h, holders: 9, every: {upload: 1ms}}"):                      "shorten for",
		steps("workload: {for: 1s, institutions: 5000, every: {grant: 1s}}"):                "from 0 to 1000 of each role",
		steps("workload: {for: 1s, institutions: 2, functions: [sun], every: {grant: 1s}}"): `no function is named "sun"`,
		steps("stop: ca", "workload: {for: 1s, institutions: 2, every: {grant: 1s}}"):       "line 9: a workload needs ca",

		steps("stop: clowd"):                                  `line 8: no agent is named "clowd"`,
		steps("stop: cloud", compute+"}"):                     "line 9: this computation needs cloud, which line 8 stops",
		steps("stop: lab", compute+"}"):                       "needs lab, which line 8 stops",
		steps("stop: gm", revoke):                             "line 9: this revocation needs gm",
		steps("stop: gm", "upload: {holder: b, file: t.csv}"): "enrolling b needs gm",
		steps("stop: ca", revoke, "wait"):                     "line 10: waiting for re-encryption needs ca",
		steps("stop: [broker, ca]", "start: ca"):              "line 9: starting ca needs broker",
		steps("stop: ca", "grant: {institution: lab, function: other}", "compute: {institution: lab, function: other}"): "line 10: fetching the key for this computation needs ca",
		steps("grant: {institution: b, function: sum}", "stop: ca", "revoke: {institution: b}", compute+"}"):            "line 11: re-encrypting the records for this computation needs ca",
	} {
		r := play(t, sim.Options{}, text, "bad.csv", "id,a,b,c\nx,NA,1,1\n")
		if assert.ErrorAs(t, r.err, new(sim.InputError), text) {
			assert.ErrorContains(t, r.err, want, text)
		}
		assert.Empty(t, r.output, text)
		assert.NoDirExists(t, r.out, text)
	}
}

func TestAClusterNeedsTwoBrokersAndSomeWorker(t *testing.T) {
	o := sim.Options{Topology: localnet.Topology{Cluster: true, Processes: true, Workers: 2}}
	assert.ErrorContains(t, play(t, o, preamble+"  - stop: [broker-1, broker-3]\n  - revoke: {institution: lab}").err, "needs broker-1")
	assert.ErrorContains(t, play(t, o, preamble+"  - stop: [worker-1, worker-2]\n  - revoke: {institution: lab}\n  - wait").err, "needs worker-1")
}

func TestResultsCannotOverwriteAnInputOrFollowALink(t *testing.T) {
	folder, elsewhere := t.TempDir(), t.TempDir()
	require.NoError(t, os.WriteFile(filepath.Join(folder, "t.csv"), []byte(table), 0o600))
	require.NoError(t, os.Symlink(elsewhere, filepath.Join(folder, "link")))
	for out, want := range map[string]string{"t.csv": "a file that the scenario reads", "link/x.csv": "cannot write to"} {
		path := filepath.Join(folder, "s.yaml")
		require.NoError(t, os.WriteFile(path, []byte(preamble+"  - compute: {institution: lab, function: sum, out: "+out+"}"), 0o600))
		err := Run(t.Context(), path, sim.Options{Out: folder})
		assert.ErrorAs(t, err, new(sim.InputError))
		assert.ErrorContains(t, err, want)
	}
	written, err := os.ReadDir(elsewhere)
	require.NoError(t, err)
	assert.Empty(t, written)
}

func TestNumbersAndLabelsStayAsWritten(t *testing.T) {
	doc, err := parse([]byte(`
data:
  columns: {smoker: {codes: {no: 0, yes: 1, NULL: 0.10}}}
functions:
  f: &f {weights: {a: 0.12345678901234567890123, 010: 010, b: 1e-3}}
  g: {<<: *f, intercept: 9007199254740993}
steps:
  - upload: {holder: h, file: t.csv, data: {missing: zero, columns: {smoker: {position: 2}}}}
`), nil)
	require.NoError(t, err)
	assert.Equal(t, map[string]string{"a": "0.12345678901234567890123", "010": "010", "b": "1e-3"}, doc.functions[1].Weights)
	assert.Equal(t, "9007199254740993", doc.functions[1].Intercept)
	own := doc.steps[0].action.(*upload).options
	assert.Equal(t, map[string]string{"no": "0", "yes": "1", "NULL": "0.10"}, own.Columns["smoker"].Codes)
	assert.Equal(t, 2, own.Columns["smoker"].Position)
	assert.Zero(t, doc.options.Columns["smoker"].Position, "an upload's settings are its own")
}

func FuzzParse(f *testing.F) {
	f.Add(preamble + "  - wait\n  - stop: [ca]\n  - revoke: [{institution: lab}]")
	f.Add(string(builtIn))
	f.Add("steps: &s [*s]\nfunctions: &f {<<: *f}")
	f.Fuzz(func(t *testing.T, text string) {
		doc, err := parse([]byte(text), nil)
		if err == nil {
			require.NotEmpty(t, doc.steps)
			_, _ = rehearse(doc, localnet.Topology{}) // it may refuse, and must not panic
		}
	})
}
