package chart

import (
	"math"
	"slices"
	"strconv"
	"strings"
)

// Axis places values in a drawing.
type Axis struct {
	Title    string
	Ticks    []Tick
	from, to float64
	place    func(value float64) float64
}

// Tick is a line across a chart, at a place in the drawing.
type Tick struct {
	At    float64
	Label string
}

// Drawable keeps out what an axis cannot hold: NaN, and values whose differences overflow.
func Drawable(v float64) bool { return math.Abs(v) < 1e300 }

// Linear is an axis with round ends that holds one or more values, drawn between from and to.
func Linear(from, to float64, values ...float64) Axis {
	low, high := slices.Min(values), slices.Max(values)
	if reach := max(math.Abs(low), math.Abs(high)); high-low <= max(reach*1e-9, 1e-290) {
		low, high = low-max(reach/10, 1), high+max(reach/10, 1)
	}
	step := NiceStep((high - low) / 5)
	first, last := math.Floor(low/step), math.Ceil(high/step)
	a := Axis{from: from, to: to, place: func(v float64) float64 { return math.Round(10*(from+(v/step-first)/(last-first)*(to-from))) / 10 }}
	for i := first; i <= last; i++ {
		a.Ticks = append(a.Ticks, Tick{a.place(i * step), tickLabel(i*step, step)})
	}
	return a
}

// Categories is an axis on which value i stands under the i-th label.
func Categories(from, to float64, labels []string) Axis {
	a := Axis{from: from, to: to, place: func(v float64) float64 { return math.Round(10*(from+(v+0.5)/float64(len(labels))*(to-from))) / 10 }}
	// Labels give way to each other, and the table beside a chart has them whole.
	room := (to - from) / characterWidth
	every := int(math.Ceil(shortestLabel * float64(len(labels)) / room))
	for i := 0; i < len(labels); i += every {
		label, most := []rune(labels[i]), int(room)*every/len(labels)-1
		if len(label) > most {
			label = append(label[:most-1], '…')
		}
		a.Ticks = append(a.Ticks, Tick{a.place(float64(i)), string(label)})
	}
	return a
}

const characterWidth, shortestLabel = 7, 6

// NiceStep rounds up to 1, 2 or 5 times a power of ten.
func NiceStep(least float64) float64 {
	power := math.Pow(10, math.Floor(math.Log10(least)))
	for _, factor := range []float64{1, 2, 5} {
		if factor*power >= least {
			return factor * power
		}
	}
	return 10 * power
}

var superscript = strings.NewReplacer("-", "⁻", "0", "⁰", "1", "¹", "2", "²", "3", "³", "4", "⁴", "5", "⁵", "6", "⁶", "7", "⁷", "8", "⁸", "9", "⁹")

// tickLabel writes v with just the digits that tell it from its neighbours.
func tickLabel(v, step float64) string {
	if v == 0 {
		return "0"
	}
	unit := int(math.Floor(math.Log10(step) + 1e-9))
	text := strconv.FormatFloat(v, 'f', max(-unit, 0), 64)
	if unit < -4 || unit > 4 {
		mantissa, exponent, _ := strings.Cut(strconv.FormatFloat(v, 'e', 11, 64), "e")
		power, _ := strconv.Atoi(exponent)
		text = strings.TrimRight(strings.TrimRight(mantissa, "0"), ".") + "×10" + superscript.Replace(strconv.Itoa(power))
	}
	return strings.Replace(text, "-", "−", 1)
}
