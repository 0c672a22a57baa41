// Package probability turns a model's linear predictor into a probability.
package probability

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
)

// The links of schema.Function.
const (
	Logit = "logit"
	Cox   = "cox"
)

// decimals is fewer than a float64 holds, so that processors agree on the digits.
const decimals = 10

// Link is a function's link. The zero value is none.
type Link struct {
	name     string
	baseline float64
}

// NewLink checks a link's name and baseline, which are empty for none.
func NewLink(name, baseline string) (Link, error) {
	switch {
	case name != "" && name != Logit && name != Cox:
		return Link{}, fmt.Errorf("link: %.40q is neither logit nor cox", name)
	case name != Cox && baseline != "":
		return Link{}, errors.New("a baseline belongs to the link cox; set that, or leave the baseline out")
	case name != Cox:
		return Link{name: name}, nil
	}
	survival, err := strconv.ParseFloat(baseline, 64)
	if err != nil || !(survival > 0 && survival < 1) {
		return Link{}, errors.New("the link cox needs a baseline between 0 and 1: the share with no event, among those whose result is 0")
	}
	return Link{name, survival}, nil
}

// IsSet reports whether there is a link.
func (l Link) IsSet() bool { return l.name != "" }

// Probability takes a result and gives a probability, both as plain decimals. It is empty if there is no link.
func (l Link) Probability(result string) string {
	if !l.IsSet() {
		return ""
	}
	x, _ := strconv.ParseFloat(result, 64) // out of range, it is the infinity that gives 0 or 1
	p := 1 / (1 + math.Exp(-x))
	if l.name == Cox {
		p = math.Abs(math.Expm1(math.Exp(x) * math.Log(l.baseline))) // 1 − baseline^exp(x)
	}
	return strings.TrimSuffix(strings.TrimRight(strconv.FormatFloat(p, 'f', decimals, 64), "0"), ".")
}
