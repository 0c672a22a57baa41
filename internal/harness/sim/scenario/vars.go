package scenario

import (
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/ehrshare/ehrshare/internal/harness/sim"
)

var (
	variableName = regexp.MustCompile(`^[A-Za-z_][A-Za-z0-9_-]*$`)
	// mention also matches one that a second dollar turns into text.
	mention = regexp.MustCompile(`\$?\$\{[^{}]*\}`)
)

// maxExpansion bounds the text that variables can add.
const maxExpansion = 4 * maxFileBytes

// variables fills a scenario's own into the text of its keys and values. The YAML has been parsed
// by then, so a value stays text, whatever is in it.
type variables struct {
	values map[string]string
	added  int
}

// substitute leaves alone a scenario with no vars, in which ${x} may be part of a name.
func substitute(d *decoder, top *yaml.Node, overrides map[string]string) error {
	entries, err := d.entries(top, "a scenario")
	if err != nil {
		return err
	}
	v := variables{values: map[string]string{}}
	i := slices.IndexFunc(entries, func(e entry) bool { return e.key.Value == "vars" })
	if i >= 0 {
		if err := decode(d, entries[i].value, &v.values, "vars"); err != nil {
			return err
		}
	}
	for _, name := range v.names() {
		if !variableName.MatchString(name) || "${"+name+"}" == sim.FolderVariable {
			return at(entries[i].key.Line, "a variable cannot be named %q; use letters, digits, _ and -, and leave dir to run", name)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(overrides)) {
		if _, declared := v.values[name]; !declared {
			return fmt.Errorf("the command line sets %q, and the scenario has no such variable; add it under vars, or use one of [%s]", name, strings.Join(v.names(), ", "))
		}
	}
	if i < 0 {
		return nil
	}
	maps.Copy(v.values, overrides)
	return v.fill(top, entries[i].value)
}

func (v *variables) names() []string { return slices.Sorted(maps.Keys(v.values)) }

// fill does not follow aliases, whose anchors it meets by themselves.
func (v *variables) fill(n, except *yaml.Node) (err error) {
	if n == except {
		return nil
	}
	n.Value = mention.ReplaceAllStringFunc(n.Value, func(text string) string {
		if strings.HasPrefix(text, "$$") {
			return text[1:]
		}
		value, declared := v.values[text[2:len(text)-1]]
		switch v.added += len(value); {
		case text == sim.FolderVariable:
		case !declared:
			err = at(n.Line, "%s is not under vars, which has [%s]; add it there, or write $%[1]s for the text itself", text, strings.Join(v.names(), ", "))
		case v.added > maxExpansion:
			err = at(n.Line, "the variables add more than %d MiB of text; shorten them", maxExpansion>>20)
		default:
			return value
		}
		return text
	})
	for i := 0; err == nil && i < len(n.Content); i++ {
		err = v.fill(n.Content[i], except)
	}
	return err
}
