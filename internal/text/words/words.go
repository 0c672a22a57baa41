// Package words puts numbers, nouns and events into English.
package words

import (
	"fmt"
	"strconv"
	"strings"
)

// Noun is a regular noun in the form that goes with n.
func Noun[N int | int64 | uint64](n N, noun string) string {
	switch {
	case n == 1:
		return noun
	case strings.HasSuffix(noun, "ch"), strings.HasSuffix(noun, "s"):
		return noun + "es"
	}
	return noun + "s"
}

// Count is a number with its noun, such as "1 batch" or "2 batches".
func Count[N int | int64 | uint64](n N, noun string) string {
	return fmt.Sprintf("%d %s", n, Noun(n, noun))
}

// Grouped writes a number with a comma between thousands.
func Grouped[N int | int64](n N) string {
	text := strconv.FormatInt(int64(n), 10)
	for i := len(text) - 3; i > 0 && text[i-1] != '-'; i -= 3 {
		text = text[:i] + "," + text[i:]
	}
	return text
}

// A puts "a" or "an" before a noun. It goes by spelling, which serves for roles and kinds of event.
func A[Text ~string](noun Text) string {
	if noun != "" && strings.ContainsRune("aeiou", rune(noun[0])) {
		return "an " + string(noun)
	}
	return "a " + string(noun)
}

// Bytes writes a size in kB or MB, and from ten gigabytes on in GB.
func Bytes(n int64) string {
	if n < 1e6 {
		return fmt.Sprintf("%.1f kB", float64(n)/1e3)
	}
	if n >= 1e10 {
		return fmt.Sprintf("%.1f GB", float64(n)/1e9)
	}
	return fmt.Sprintf("%.1f MB", float64(n)/1e6)
}

// List joins names with commas, or says that there are none.
func List(names []string) string {
	if len(names) == 0 {
		return "none"
	}
	return strings.Join(names, ", ")
}

// someOf is List for names of which there may be a thousand.
func someOf(names []string) string {
	const shown = 12
	if len(names) <= shown {
		return List(names)
	}
	return fmt.Sprintf("%s and %d more", List(names[:shown]), len(names)-shown)
}
