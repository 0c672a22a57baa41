package spreadsheet

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestOnlyWhatCouldRunOrSplitIsChanged(t *testing.T) {
	for text, want := range map[string]string{
		"": "", "p-17": "p-17", "-0.25": "-0.25", "é": "é", "a=b": "a=b",
		"=1+1": "'=1+1", "-1+1": "'-1+1", "@x": "'@x", "\u200b =x": "'\u200b =x", "＝x": "'＝x",
		"a,b": `"a,b"`, `a"b`: `"a""b"`, "a;=b": `"a;'=b"`, "a\t+b": "\"a\t'+b\"",
	} {
		assert.Equal(t, want, Cell(text))
	}
}
