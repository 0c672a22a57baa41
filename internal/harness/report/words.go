package report

import (
	"fmt"
	"math"
	"strings"
	"time"
	"unicode"

	"github.com/ehrshare/ehrshare/internal/text/words"
)

// count groups the digits, as the page does everywhere.
func count[N int | int64](n N, noun string) string {
	return words.Grouped(n) + " " + words.Noun(n, noun)
}

// list writes "a, b and c", or "a, b, c and 7 more".
func list(items []string) string {
	const most = 3
	switch n := len(items); {
	case n <= 1:
		return strings.Join(items, "")
	case n <= most+1:
		return strings.Join(items[:n-1], ", ") + " and " + items[n-1]
	default:
		return strings.Join(items[:most], ", ") + " and " + words.Grouped(n-most) + " more"
	}
}

// name keeps a name that changes the direction of writing from turning the sentence around it.
func name(text string) string {
	if strings.ContainsFunc(text, func(r rune) bool { return unicode.Is(unicode.Bidi_Control, r) }) {
		return "\u2068" + text + "\u2069"
	}
	return text
}

func names(all []string) string {
	isolated := make([]string, len(all))
	for i := range all {
		isolated[i] = name(all[i])
	}
	return list(isolated)
}

func duration(d time.Duration) string {
	switch {
	case d < time.Millisecond:
		return "<1 ms"
	case d < time.Second:
		return fmt.Sprintf("%d ms", d.Milliseconds())
	case d < 100*time.Second:
		return fmt.Sprintf("%.1f s", d.Seconds())
	}
	return d.Round(time.Second).String()
}

// seconds writes a figure of the metrics, which may be missing.
func seconds(figure *float64) string {
	if figure == nil {
		return "–"
	}
	return duration(time.Duration(*figure * float64(time.Second)))
}

// round keeps coordinates short.
func round(x float64) float64 { return math.Round(x*100) / 100 }
