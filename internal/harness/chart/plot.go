package chart

import (
	"fmt"
	"html/template"
	"slices"
	"strings"
)

// Point is a pair of values.
type Point struct{ X, Y float64 }

// Curve is a line and dots on a Plot. Either may be empty.
type Curve struct {
	Class, Label string
	Line, Dots   []Point
}

// Plot has two axes. It is for a web page, whose style sheet gives the colours.
type Plot struct {
	Width, Height float64
	X, Y          Axis
	Description   string
	Curves        []Curve
}

const left, right, top, bottom = 84, 28, 14, 44 // a Plot's margins

// NewPlot makes a frame that holds the values.
func NewPlot(width, height float64, xs, ys []float64) Plot {
	return Plot{Width: width, Height: height, X: Linear(left, width-right, xs...), Y: Linear(height-bottom, top, ys...)}
}

// Name puts the labels in the place of the horizontal axis's numbers.
func (p *Plot) Name(labels []string) { p.X = Categories(p.X.from, p.X.to, labels) }

// Colours is how many curves can be told apart, by the classes c0, c1 and so on.
const Colours = 5

// SVG draws the plot.
func (p Plot) SVG() template.HTML {
	var c canvas
	c.add(`<svg class="chart" viewBox="0 0 %g %g" role="img" aria-label="%s">`, p.Width, p.Height, p.Description)
	p.draw(&c)
	return template.HTML(c.out.String() + "</svg>")
}

// File draws the plot as a file of its own, under its description and over a legend.
func (p Plot) File() string {
	const heading, row = 30, 18
	legend := slices.DeleteFunc(slices.Clone(p.Curves), func(k Curve) bool { return k.Label == "" })
	var c canvas
	c.add(`<svg xmlns="http://www.w3.org/2000/svg" width="%g" height="%g" viewBox="0 0 %[1]g %[2]g" role="img"><title>%[3]s</title>`, p.Width, heading+p.Height+row*float64(len(legend))+6, p.Description)
	c.add(`<style>text{font:12px sans-serif;fill:#222}.title{font-weight:bold}.x{text-anchor:middle}.y{text-anchor:end}.rule{stroke:#d8d8d8}` +
		`path{fill:none;stroke-width:2}.dots{stroke-width:6;stroke-linecap:round;opacity:.6}` +
		`.c0{stroke:#2166ac}.c1{stroke:#c4500a}.c2{stroke:#17733f}.c3{stroke:#7b4fb5}.c4{stroke:#0b8087}</style><rect width="100%%" height="100%%" fill="white"/>`)
	c.text(12, 20, "title", p.Description)
	c.add(`<g transform="translate(0 %d)">`, heading)
	p.draw(&c)
	for i, k := range legend {
		y := p.Height + row*float64(i) + 8
		c.add(`<path class="%s" d="M%d %gh20"/>`, k.Class, left, y)
		c.text(left+26, y+4, "", k.Label)
	}
	return c.out.String() + "</g></svg>\n"
}

func (p Plot) draw(c *canvas) {
	for _, t := range p.Y.Ticks {
		c.add(`<line class="rule" x1="%d" x2="%g" y1="%g" y2="%[3]g"/>`, left, p.Width-right, t.At)
		c.text(left-7, t.At+4, "y", t.Label)
	}
	c.across(p.X, top, p.Height-bottom)
	c.text(p.Width-right, p.Height-4, "y", p.X.Title)
	c.add(`<text class="y" transform="translate(13 %d) rotate(-90)">%s</text>`, top, p.Y.Title)
	for _, k := range p.Curves {
		// Round caps turn empty strokes into dots, at a fraction of the bytes of circles.
		c.add(`<g class="%s"><title>%s</title><path d="%s"/><path class="dots" d="%s"/></g>`, k.Class, k.Label, p.path(k.Line, "L", ""), p.path(k.Dots, "M", "h0"))
	}
}

func (p Plot) path(points []Point, join, suffix string) string {
	var d strings.Builder
	command := "M"
	for _, at := range points {
		fmt.Fprintf(&d, "%s%g %g%s", command, p.X.place(at.X), p.Y.place(at.Y), suffix)
		command = join
	}
	return d.String()
}
