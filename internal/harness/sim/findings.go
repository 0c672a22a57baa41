package sim

import (
	"errors"
	"fmt"
	"strings"

	"github.com/ehrshare/ehrshare/schema"
)

// Barred reports whether the GM has refused a change because its party is removed or its function retired.
func Barred(err error) bool {
	return errors.Is(err, schema.ErrNotFound) || errors.Is(err, schema.ErrDenied)
}

// Warnings puts in words what the guard found a grant to give away.
func Warnings(g schema.Granted) (lines []string) {
	start := "Warning: "
	if g.Forced {
		start += "forced past the disclosure guard; "
	}
	for _, f := range g.Findings {
		columns, from := strings.Join(f.Columns, ", "), strings.Join(f.From, " and ")
		var deed string
		switch f.Kind {
		case schema.FindingExposed:
			deed = fmt.Sprintf("work out %s for every record", columns)
		case schema.FindingReadOff:
			deed = fmt.Sprintf("read %s off the results of %s", columns, from)
		case schema.FindingDecoded:
			deed = fmt.Sprintf("decode %s from the results of %s", columns, from)
		case schema.FindingRebuilt:
			deed = fmt.Sprintf("rebuild the revoked %s from %s", f.Function, from)
		}
		lines = append(lines, start+g.Institution+" can "+deed)
	}
	if g.SafePrecision != "" {
		lines = append(lines, fmt.Sprintf("With a precision of at least %s, the guard would find nothing", g.SafePrecision))
	}
	return lines
}
