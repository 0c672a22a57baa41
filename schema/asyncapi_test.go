package schema

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"
)

const asyncAPIFile = "../docs/asyncapi.yaml"

func TestAsyncAPIIsCurrent(t *testing.T) {
	var want bytes.Buffer
	enc := yaml.NewEncoder(&want)
	enc.SetIndent(2)
	err := enc.Encode(generate())
	if err == nil && *update {
		err = os.WriteFile(asyncAPIFile, want.Bytes(), 0o644)
	}
	if err != nil {
		t.Fatal(err)
	}
	if !bytes.Equal(must(os.ReadFile(asyncAPIFile)), want.Bytes()) {
		t.Errorf("%s does not match this package; run `go test ./schema -update`", asyncAPIFile)
	}
}

// fits checks a tree against a schema, and also refuses a field that the schema lacks.
func (d document) fits(value any, s *shape) bool {
	switch {
	case s == nil:
		return false
	case s.Ref != "":
		return d.fits(value, d.Components.Schemas[strings.TrimPrefix(s.Ref, schemaPath)])
	case s.Type == "":
		return slices.ContainsFunc(slices.Concat(s.AllOf, s.OneOf), func(s *shape) bool { return d.fits(value, s) })
	}
	switch value := value.(type) {
	case map[string]any:
		ok := s.Type == "object" && !slices.ContainsFunc(s.Required, func(name string) bool { _, has := value[name]; return !has })
		for name, field := range value {
			ok = ok && (d.fits(field, s.Properties[name]) || d.fits(field, s.AdditionalProperties))
		}
		return ok
	case []any:
		return s.Type == "array" && !slices.ContainsFunc(value, func(item any) bool { return !d.fits(item, s.Items) })
	}
	return s.Type == map[string]string{"string": "string", "float64": "integer", "bool": "boolean", "<nil>": "null"}[fmt.Sprintf("%T", value)]
}

// The generator reads Go's types. This reads the bytes that are sent.
func TestAsyncAPIDescribesTheBytes(t *testing.T) {
	var d document
	if err := yaml.Unmarshal(must(os.ReadFile(asyncAPIFile)), &d); err != nil {
		t.Fatal(err)
	}
	if len(d.Components.Messages) != len(samples()) {
		t.Fatalf("it has %d messages, not %d", len(d.Components.Messages), len(samples()))
	}
	for _, s := range samples() {
		m, w := d.Components.Messages[s.name], must(Unmarshal[wireEnvelope](s.signed()))
		if m.Name != s.header.Kind || !d.fits(untyped(s.signed()), m.Payload.AllOf[0]) ||
			!d.fits(untyped(w.Header), d.Components.Schemas["Envelope"].Properties["header"].ContentSchema) ||
			!d.fits(untyped(w.Payload), m.Payload.AllOf[1].Properties["payload"].ContentSchema) {
			t.Errorf("%s does not fit its schema: %v", s.name, untyped(w.Payload))
		}
		if c, ok := d.Channels[s.name]; ok {
			pattern := regexp.MustCompile(`\\\{\w+\\\}`).ReplaceAllString(regexp.QuoteMeta(*c.Address), `[^.]+`)
			if !regexp.MustCompile("^"+pattern+"$").MatchString(s.header.Subject) || strings.Contains(*c.Address, "_") {
				t.Errorf("%s does not fit %s, or a token is left in that address", s.header.Subject, *c.Address)
			}
		}
	}
}

func TestAsyncAPIParserAcceptsIt(t *testing.T) {
	t.Parallel()
	const dir = "testdata/asyncapi"
	_, err := exec.LookPath("node")
	if err == nil {
		_, err = os.Stat(dir + "/node_modules")
	}
	if err != nil {
		stop := t.Skipf
		if os.Getenv("EHRSHARE_REQUIRE_TOOLS") == "1" {
			stop = t.Fatalf
		}
		stop("this needs Node, and `npm ci --prefix schema/%s`: %v", dir, err)
	}
	cmd := exec.CommandContext(t.Context(), "node", dir+"/validate.js")
	cmd.Stdin = bytes.NewReader(must(os.ReadFile(asyncAPIFile)))
	if out, err := cmd.CombinedOutput(); err != nil || !strings.Contains(string(out), fmt.Sprintf("%d messages", len(samples()))) {
		t.Errorf("%v\n%s", err, out)
	}
}

func TestTheManualListsEveryEvent(t *testing.T) {
	manual := string(must(os.ReadFile("../docs/events.md")))
	for _, e := range EventTypes() {
		if !strings.Contains(manual, fmt.Sprintf("\n| `%s` |", e.Zero.Kind())) {
			t.Errorf("docs/events.md has no row for %s", e.Zero.Kind())
		}
	}
}
