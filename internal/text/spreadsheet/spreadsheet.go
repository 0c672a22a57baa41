// Package spreadsheet writes text into CSV so that it stays text when a spreadsheet opens it.
package spreadsheet

import (
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"
)

// negative is the one thing that starts like a formula and is safe as it stands.
var negative = regexp.MustCompile(`^-[0-9]+([.,][0-9]+)?$`)

// longestNumber is a sign and the digits that fit a word. A spreadsheet would lose the end of a longer one.
const longestNumber = 20

// Cell puts an apostrophe before what would run as a formula, and quotes the cell if it needs that.
// It also guards what follows a semicolon, tab or line end, where a spreadsheet that splits on those would start a cell.
func Cell(text string) string {
	if harmless(text) {
		return text
	}
	if len(text) > longestNumber || !negative.MatchString(text) {
		var safe strings.Builder
		for rest := text; rest != ""; {
			end := strings.IndexAny(rest, ";\t\r\n") + 1
			if end == 0 {
				end = len(rest)
			}
			if first, _ := utf8.DecodeRuneInString(strings.TrimLeftFunc(rest[:end], unseen)); strings.ContainsRune("=+-@＝＋－＠", first) {
				safe.WriteByte('\'')
			}
			safe.WriteString(rest[:end])
			rest = rest[end:]
		}
		text = safe.String()
	}
	if strings.ContainsAny(text, "\",;\t\r\n") {
		return `"` + strings.ReplaceAll(text, `"`, `""`) + `"`
	}
	return text
}

func unseen(r rune) bool { return r == '"' || unicode.IsSpace(r) || unicode.Is(unicode.Cf, r) }

// harmless is true of nearly every identifier: a letter or a digit, and then nothing that ends a cell.
func harmless(text string) bool {
	for i := range len(text) {
		switch c := text[i]; {
		case c-'0' <= 9, c|0x20-'a' <= 'z'-'a':
		case i == 0, c < ' ', c == '"', c == ',', c == ';':
			return false
		}
	}
	return true
}
