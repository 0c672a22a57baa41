package scenario

import (
	"fmt"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"time"

	"go.yaml.in/yaml/v3"
)

// maxValues bounds the work that aliases of aliases can ask for.
const maxValues = 5_000_000

// lineError is a fault at one line of a scenario.
type lineError struct {
	line int
	err  error
}

func (e *lineError) Error() string { return fmt.Sprintf("line %d: %v", e.line, e.err) }
func (e *lineError) Unwrap() error { return e.err }

func at(line int, format string, args ...any) error {
	return &lineError{line, fmt.Errorf(format, args...)}
}

// decoder fills structs from YAML more strictly than the library does. A number
// stays the text that was written, and a blank or a fraction never becomes a default.
// What it fills is laid over what is there, whose maps are copied and not changed.
type decoder struct{ values int }

type entry struct{ key, value *yaml.Node }

func resolve(n *yaml.Node) *yaml.Node {
	if n.Kind == yaml.AliasNode {
		return n.Alias
	}
	return n
}

// blank is true of a key with nothing after it. The word null is text: it can be a label.
func blank(n *yaml.Node) bool { return n.Kind == yaml.ScalarNode && n.Value == "" && n.Style == 0 }

// entries lists a mapping's keys in order, with those that it merges in by "<<".
func (d *decoder) entries(n *yaml.Node, what string) ([]entry, error) {
	if n = resolve(n); blank(n) {
		return nil, nil
	}
	if n.Kind != yaml.MappingNode {
		return nil, at(n.Line, "%s takes keys with values, as in {key: value}", what)
	}
	var own []entry
	lines := map[string]int{}
	for pair := range slices.Chunk(n.Content, 2) {
		key := resolve(pair[0])
		if key.Kind != yaml.ScalarNode {
			return nil, at(key.Line, "a key in %s is not plain text", what)
		}
		if first, twice := lines[key.Value]; twice {
			return nil, at(key.Line, "%s has the key %q twice, first on line %d; keep one", what, key.Value, first)
		}
		lines[key.Value], own = key.Line, append(own, entry{key, resolve(pair[1])})
	}
	i := slices.IndexFunc(own, func(e entry) bool { return e.key.Tag == "!!merge" })
	if i < 0 {
		return own, nil
	}
	base := own[i].value
	// A mapping could merge itself in, and each level counts against the limit.
	if d.values += maxValues / 1000; d.values > maxValues {
		return nil, at(n.Line, "the scenario merges too many mappings; write them out")
	}
	merged, err := d.entries(base, "<<")
	merged = slices.DeleteFunc(merged, func(e entry) bool { return lines[e.key.Value] != 0 })
	return append(slices.Delete(own, i, i+1), merged...), err
}

// each visits the keys of a mapping that may have been left out.
func (d *decoder) each(n *yaml.Node, what string, visit func(entry) error) error {
	if n == nil {
		return nil
	}
	entries, err := d.entries(n, what)
	for i := 0; err == nil && i < len(entries); i++ {
		err = visit(entries[i])
	}
	return err
}

func decode[T any](d *decoder, n *yaml.Node, into *T, what string) error {
	return d.value(n, reflect.ValueOf(into).Elem(), what)
}

func (d *decoder) value(n *yaml.Node, v reflect.Value, what string) error {
	if d.values++; d.values > maxValues {
		return at(n.Line, "the scenario has more than %d values; move weights to files", maxValues)
	}
	switch n = resolve(n); {
	case v.Type() == reflect.TypeFor[*yaml.Node]():
		v.Set(reflect.ValueOf(n))
		return nil
	case v.Kind() == reflect.Pointer:
		v.Set(reflect.New(v.Type().Elem()))
		return d.value(n, v.Elem(), what)
	case v.Kind() == reflect.Struct:
		return d.fields(n, v, what)
	case v.Kind() == reflect.Map:
		return d.mapping(n, v, what)
	case v.Kind() == reflect.Slice:
		return d.list(n, v, what)
	}
	return scalar(n, v, what)
}

func (d *decoder) fields(n *yaml.Node, v reflect.Value, what string) error {
	var keys []string
	fields := map[string]reflect.Value{}
	for _, field := range reflect.VisibleFields(v.Type()) {
		if key, _, _ := strings.Cut(field.Tag.Get("yaml"), ","); key != "" {
			keys, fields[key] = append(keys, key), v.FieldByIndex(field.Index)
		}
	}
	entries, err := d.entries(n, what)
	for i := 0; err == nil && i < len(entries); i++ {
		key := entries[i].key
		if field, known := fields[key.Value]; known {
			err = d.value(entries[i].value, field, key.Value)
		} else {
			err = unknownKey(entries[i], what, keys)
		}
	}
	return err
}

func unknownKey(e entry, what string, keys []string) error {
	return at(e.key.Line, "%s has no key %q; it takes %s", what, e.key.Value, strings.Join(keys, ", "))
}

func (d *decoder) mapping(n *yaml.Node, v reflect.Value, what string) error {
	entries, err := d.entries(n, what)
	if err != nil {
		return err
	}
	filled := reflect.MakeMap(v.Type())
	for key, value := range v.Seq2() {
		filled.SetMapIndex(key, value)
	}
	for _, e := range entries {
		key, value := reflect.ValueOf(e.key.Value), reflect.New(v.Type().Elem()).Elem()
		if old := filled.MapIndex(key); old.IsValid() {
			value.Set(old)
		}
		if _, err := strconv.Atoi(e.key.Value); err == nil && blank(e.value) {
			return at(e.key.Line, "in %s, %s stands alone; inside {...} a comma ends a value, so write decimals with a point", what, e.key.Value)
		}
		if err := d.value(e.value, value, e.key.Value); err != nil {
			return err
		}
		filled.SetMapIndex(key, value)
	}
	v.Set(filled)
	return nil
}

// list takes one item for a list of one.
func (d *decoder) list(n *yaml.Node, v reflect.Value, what string) error {
	items := []*yaml.Node{n}
	if n.Kind == yaml.SequenceNode {
		items = n.Content
	}
	v.Set(reflect.MakeSlice(v.Type(), len(items), len(items)))
	for i, item := range items {
		if err := d.value(item, v.Index(i), what); err != nil {
			return err
		}
	}
	return nil
}

func scalar(n *yaml.Node, v reflect.Value, what string) error {
	if n.Kind != yaml.ScalarNode {
		return at(n.Line, "%s takes a single value", what)
	}
	if blank(n) {
		return at(n.Line, "%s has no value; give it one, or leave it out", what)
	}
	switch v.Kind() {
	case reflect.Bool:
		truth, ok := map[string]bool{"true": true, "yes": true, "false": false, "no": false}[strings.ToLower(n.Value)]
		if !ok {
			return at(n.Line, "%s is true or false, not %q", what, n.Value)
		}
		v.SetBool(truth)
	case reflect.Int:
		number, err := strconv.Atoi(n.Value)
		if err != nil {
			return at(n.Line, "%s is a whole number, not %q", what, n.Value)
		}
		v.SetInt(int64(number))
	case reflect.Int64:
		duration, err := time.ParseDuration(n.Value)
		if err != nil || duration < 0 {
			return at(n.Line, "%s is a time with its unit, such as 20ms or 1.5s, not %q", what, n.Value)
		}
		v.SetInt(int64(duration))
	default:
		v.SetString(n.Value)
	}
	return nil
}
