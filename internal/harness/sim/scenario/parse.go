package scenario

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/ehrshare/ehrshare/dataset"
	"github.com/ehrshare/ehrshare/internal/deploy"
	"github.com/ehrshare/ehrshare/schema"
)

// document is a scenario file as it is written.
type document struct {
	Name        string       `yaml:"name"`
	Description string       `yaml:"description"`
	Suite       string       `yaml:"suite"`
	Insecure    bool         `yaml:"insecure"`
	Strict      bool         `yaml:"strict"`
	Vars        *yaml.Node   `yaml:"vars"`
	Data        *yaml.Node   `yaml:"data"`
	Functions   *yaml.Node   `yaml:"functions"`
	Network     *yaml.Node   `yaml:"network"`
	Agents      *yaml.Node   `yaml:"agents"`
	Steps       []*yaml.Node `yaml:"steps"`

	suiteLine int
	options   dataset.Options
	functions []definition
	links     map[string]*link
	agents    []*agent
	steps     []*step
}

type definition struct {
	dataset.Definition
	name string
	line int
}

// step is one step of a scenario, with what has to be done around it.
type step struct {
	action
	word string
	line int

	joining  []party  // enrolled before it
	fetching []string // institutions that get new keys once it is done
}

type party struct {
	name string
	role schema.Role
}

// right is schema.Right with keys for YAML.
type right struct {
	Institution string `yaml:"institution"`
	Function    string `yaml:"function"`
}

const (
	expectOK      = "ok"
	expectDenied  = "denied"
	expectRefused = "refused"
)

func parse(text []byte, vars map[string]string) (*document, error) {
	var root, more yaml.Node
	reader := yaml.NewDecoder(bytes.NewReader(text))
	if err := reader.Decode(&root); errors.Is(err, io.EOF) {
		return nil, errors.New("the file is empty; a scenario needs functions and steps")
	} else if err != nil {
		advice := ""
		if bytes.Contains(text, []byte(" ${")) {
			advice = `; inside {...} or [...], a variable needs quotes, as in "${rows}"`
		}
		return nil, fmt.Errorf("it is not valid YAML: %s%s", strings.TrimPrefix(err.Error(), "yaml: "), advice)
	}
	if err := reader.Decode(&more); !errors.Is(err, io.EOF) && (err != nil || !blank(more.Content[0])) {
		return nil, errors.New("there is more after its first YAML document; keep one scenario in a file")
	}
	d, doc, top := new(decoder), new(document), root.Content[0]
	if err := substitute(d, top, vars); err != nil {
		return nil, err
	}
	if err := decode(d, top, doc, "a scenario"); err != nil {
		return nil, err
	}
	for pair := range slices.Chunk(top.Content, 2) {
		if pair[0].Value == "suite" {
			doc.suiteLine = pair[0].Line
		}
	}
	if err := decodeOptions(d, doc.Data, &doc.options); err != nil {
		return nil, err
	}
	if err := cmp.Or(doc.parseFunctions(d), doc.parseNetwork(d), doc.parseAgents(d)); err != nil {
		return nil, err
	}
	if len(doc.Steps) == 0 || blank(doc.Steps[0]) {
		return nil, errors.New("the scenario has no steps; list some under steps")
	}
	for _, n := range doc.Steps {
		s, err := doc.parseStep(d, n)
		if err != nil {
			return nil, err
		}
		doc.steps = append(doc.steps, s.apart()...)
	}
	return doc, nil
}

func decodeOptions(d *decoder, n *yaml.Node, options *dataset.Options) error {
	if n == nil {
		return nil
	}
	if err := decode(d, n, options, "data"); err != nil {
		return err
	}
	if err := options.Validate(); err != nil {
		return at(n.Line, "data: %w", err)
	}
	return nil
}

func (doc *document) parseFunctions(d *decoder) error {
	return d.each(doc.Functions, "functions", func(e entry) error {
		f := definition{name: e.key.Value, line: e.key.Line}
		if err := schema.CheckName("function", f.name); err != nil {
			return &lineError{f.line, err}
		}
		err := decode(d, e.value, &f.Definition, "a function")
		doc.functions = append(doc.functions, f)
		return err
	})
}

func (doc *document) parseStep(d *decoder, n *yaml.Node) (*step, error) {
	words := []string{"upload", "grant", "revoke", "compute", "wait", "stop", "start", "erase", "uploads", "rotate", "remove", "rekey", "retire", "workload"}
	e := entry{n, &yaml.Node{Kind: yaml.ScalarNode, Line: n.Line}} // a bare word, such as wait
	if n.Kind != yaml.ScalarNode {
		entries, err := d.entries(n, "a step")
		if err != nil {
			return nil, err
		}
		if len(entries) == 0 {
			return nil, at(n.Line, "the step is empty; a step is one of %s", strings.Join(words, ", "))
		}
		e = entries[0]
		if len(entries) > 1 {
			return nil, at(entries[1].key.Line, "%q stands beside %q, and a step has one key; indent it further, or give it a dash of its own", entries[1].key.Value, e.key.Value)
		}
	}
	s := &step{word: e.key.Value, line: e.key.Line}
	var err error
	switch s.word {
	case "upload":
		s.action, err = parseUpload(d, e.value, doc.options)
	case "grant":
		s.action, err = parseGrant(d, e.value, s)
	case "compute":
		c := new(compute)
		s.action, err = c, decode(d, e.value, c, s.word)
		err = cmp.Or(err, c.check(s), s.expects(c.Expect, expectDenied), c.checkDecode(s), c.checkNarrowing(s))
	case "revoke":
		s.action, err = parseRevoke(d, e.value, s)
	case "wait":
		s.action, err = parseWait(e.value)
	case "stop", "start":
		s.action, err = parseSwitch(d, e.value, s.word)
	case "erase":
		s.action, err = parseErase(d, e.value, s)
	case "rotate":
		r := new(rotate)
		s.action, err = r, decode(d, e.value, r, s.word)
	case "uploads":
		l := new(listing)
		s.action = l
		l.holder, err = parseName(d, e.value, s, "holder")
	case "remove", "rekey":
		o := &shutOut{rekey: s.word == "rekey"}
		s.action = o
		o.name, err = parseName(d, e.value, s, "name", "holder", "institution")
	case "retire":
		r := new(retire)
		s.action = r
		r.function, err = parseName(d, e.value, s, "function")
	case "workload":
		s.action, err = parseWorkload(d, e.value, s.line)
	default:
		err = unknownKey(e, "a step", words)
	}
	return s, err
}

func (r right) check(s *step) error {
	if r.Institution == "" || r.Function == "" {
		return at(s.line, "%s needs an institution and a function", s.word)
	}
	return nil
}

func (c *compute) checkDecode(s *step) error {
	switch {
	case c.Decode == "":
	case c.Decode != decodeMost && c.Decode != decodeFew:
		return at(s.line, "compute takes decode: %s or %s, not %q", decodeMost, decodeFew, c.Decode)
	case c.Expect == expectDenied:
		return at(s.line, "a computation that is denied has no results to decode; leave out decode or expect")
	}
	return nil
}

func (c *compute) checkNarrowing(s *step) error {
	if c.Since != "" && c.Since != sinceStart && c.Since != sinceLast {
		return at(s.line, "compute takes since: %s or %s, not %q, as a cursor is not known beforehand", sinceStart, sinceLast, c.Since)
	}
	for _, name := range c.With {
		if !slices.Contains(labelNames, name) {
			return at(s.line, "results cannot be labelled with %q; list any of [%s]", name, strings.Join(labelNames, ", "))
		}
	}
	return nil
}

func (s *step) expects(got, other string) error {
	if got != "" && got != expectOK && got != other {
		return at(s.line, "%s takes expect: %s or %s, not %q", s.word, expectOK, other, got)
	}
	return nil
}

func parseUpload(d *decoder, n *yaml.Node, options dataset.Options) (*upload, error) {
	u := &upload{options: options}
	if err := decode(d, n, u, "upload"); err != nil {
		return nil, err
	}
	if u.Holder == "" || (u.File == "") == (u.Synthetic == nil) {
		return nil, at(n.Line, "upload needs a holder and a file, or synthetic in the file's place")
	}
	if u.Synthetic != nil {
		if u.Data != nil {
			return nil, at(n.Line, "data says how to read a file, and a synthetic table has none; leave it out")
		}
		if err := u.Synthetic.check(n.Line); err != nil {
			return nil, err
		}
	}
	if u.Mode != "" && u.Mode != schema.EditUpdate && u.Mode != schema.EditReplace {
		return nil, at(n.Line, "upload takes mode: update or replace, not %q; leave it out to append", u.Mode)
	}
	if err := decodeOptions(d, u.Data, &u.options); err != nil {
		return nil, err
	}
	for name, c := range u.options.Columns {
		if all := options.Columns[name]; c.Decimals != all.Decimals || c.Max != all.Max || c.Round != all.Round {
			return nil, at(u.Data.Line, "decimals, max and round size %q for every upload; set them under the scenario's own data", name)
		}
	}
	return u, nil
}

func parseGrant(d *decoder, n *yaml.Node, s *step) (*grant, error) {
	var written struct {
		Institution string   `yaml:"institution"`
		Function    []string `yaml:"function"`
		Force       bool     `yaml:"force"`
		Expect      string   `yaml:"expect"`
	}
	err := decode(d, n, &written, s.word)
	g := &grant{right: right{Institution: written.Institution}, force: written.Force, expect: written.Expect}
	if len(written.Function) > 0 {
		g.Function, g.further = written.Function[0], written.Function[1:]
	}
	return g, cmp.Or(err, g.check(s), s.expects(g.expect, expectRefused))
}

// apart makes a step for each function of a grant, as the GM decides on one at a time.
func (s *step) apart() []*step {
	steps := []*step{s}
	if g, ok := s.action.(*grant); ok {
		for _, function := range g.further {
			next := *g
			next.Function = function
			steps = append(steps, &step{action: &next, word: s.word, line: s.line})
		}
	}
	return steps
}

// loss is some of one institution's functions, or all of them if it names none.
type loss struct {
	Institution string   `yaml:"institution"`
	Function    []string `yaml:"function"`
	Functions   []string `yaml:"functions"`
}

func parseRevoke(d *decoder, n *yaml.Node, s *step) (*revoke, error) {
	var written struct {
		loss
		Rights []loss `yaml:"rights"`
		Reason string `yaml:"reason"`
		Expect string `yaml:"expect"`
	}
	var err error
	if n.Kind == yaml.SequenceNode {
		err = decode(d, n, &written.Rights, s.word)
	} else {
		err = decode(d, n, &written, s.word)
	}
	if err := cmp.Or(err, s.expects(written.Expect, expectRefused)); err != nil {
		return nil, err
	}
	losses := written.Rights
	if len(losses) == 0 || written.Institution != "" || written.Function != nil || written.Functions != nil {
		losses = append([]loss{written.loss}, losses...)
	}
	r := &revoke{request: schema.RevokeRequest{Reason: written.Reason}, refused: written.Expect == expectRefused}
	for _, l := range losses {
		functions := slices.Concat(l.Function, l.Functions)
		switch {
		case l.Institution == "":
			return nil, at(s.line, "revoke needs an institution, and a function unless it is to lose all")
		case l.Function == nil && l.Functions == nil:
			r.request.Institutions = append(r.request.Institutions, l.Institution)
		case len(functions) == 0:
			return nil, at(s.line, "revoke lists no function of %q; leave the list out if it is to lose all", l.Institution)
		}
		for _, function := range functions {
			r.request.Rights = append(r.request.Rights, schema.Right{Institution: l.Institution, Function: function})
		}
	}
	return r, nil
}

func parseErase(d *decoder, n *yaml.Node, s *step) (*erase, error) {
	e := new(erase)
	if err := decode(d, n, e, s.word); err != nil {
		return nil, err
	}
	ways := slices.DeleteFunc([]bool{len(e.IDs) > 0, e.Upload != 0, e.All}, func(given bool) bool { return !given })
	switch {
	case e.Holder == "" || len(ways) != 1:
		return nil, at(s.line, "erase needs a holder, and exactly one of ids, upload and all")
	case e.As != "" && e.As != deploy.Operator:
		return nil, at(s.line, "erase takes as: %s, not %q; leave it out for the holder to erase", deploy.Operator, e.As)
	}
	return e, nil
}

// parseName reads a step that takes one name, bare or under one of some keys.
func parseName(d *decoder, n *yaml.Node, s *step, keys ...string) (name string, err error) {
	if n.Kind == yaml.MappingNode && len(n.Content) == 2 {
		if e := (entry{key: n.Content[0]}); !slices.Contains(keys, e.key.Value) {
			return "", unknownKey(e, s.word, keys)
		}
		n = n.Content[1]
	}
	if decode(d, n, &name, s.word) != nil {
		return "", at(s.line, "%s needs one name, as in \"%[1]s: {%s: ...}\"", s.word, keys[0])
	}
	return name, nil
}

func parseWait(n *yaml.Node) (*wait, error) {
	spellings := []string{"", "~", "null", "true", "reencryption", "re-encryption", string(schema.KindReencryptionCompleted)}
	if len(n.Content) > 0 || !slices.Contains(spellings, n.Value) {
		return nil, at(n.Line, "wait takes no setting, as it waits for re-encryption; write it as \"- wait\"")
	}
	return new(wait), nil
}

func parseSwitch(d *decoder, n *yaml.Node, word string) (*power, error) {
	var written struct {
		Agent       []string `yaml:"agent"`
		Name        []string `yaml:"name"`
		Holder      []string `yaml:"holder"`
		Institution []string `yaml:"institution"`
	}
	var err error
	if n.Kind == yaml.MappingNode {
		err = decode(d, n, &written, word)
	} else if !blank(n) {
		err = decode(d, n, &written.Agent, word)
	}
	p := &power{on: word == "start", names: slices.Concat(written.Agent, written.Name, written.Holder, written.Institution)}
	if err == nil && len(p.names) == 0 {
		err = at(n.Line, "%s needs an agent's name, as in \"%[1]s: cloud\"", word)
	}
	return p, err
}
