package boxfont

import (
	"encoding/binary"
	"maps"
	"slices"
	"unicode"
)

// The box, in thousandths of the font's size. It is about as wide as the mean character of a wide font.
const (
	em      = 1000
	width   = 560
	ascent  = 930
	descent = -240
)

// glyphs counts the empty glyph that every font starts with, and the box.
const glyphs = 2

// tables are the ones that the OpenType specification requires. Their fields are in its order.
func tables() map[string][]byte {
	box := slices.Concat(
		words(1, 0, 0, width, ascent), // one contour, and its bounds
		words(3, 0),                   // its last point; no instructions
		[]byte{1, 1, 1, 1},            // each point is a corner
		words(0, 0, width, 0),         // the steps from point to point, across
		words(0, ascent, 0, -ascent),  // and up
	)
	return map[string][]byte{
		"glyf": box,
		"loca": words(0, 0, len(box)/2),
		"hmtx": words(width, 0, width, 0),
		"cmap": slices.Concat(
			words(0, 1, 3, 10), longs(12), // one map for all of Unicode, and where it starts
			words(13, 0), longs(28, 0, 1), // its format, which gives a whole range one glyph; its length; one range
			longs(0, unicode.MaxRune, 1),
		),
		"head": slices.Concat(
			words(1, 0), longs(0, 0, 0x5F0F3CF5), words(0, em), // the version, the magic number and the scale
			make([]byte, 16), // dates
			words(0, 0, width, ascent, 0, 8, 2, 0, 0),
		),
		"hhea": words(1, 0, ascent, descent, 0, width, 0, 0, width, 1, 0, 0, 0, 0, 0, 0, 0, glyphs),
		"maxp": words(1, 0, glyphs, 4, 1, 0, 0, 1, 0, 0, 0, 0, 0, 0, 0, 0),
		"OS/2": slices.Concat(
			words(0, width, 400, 5), // the mean width; neither bold nor condensed
			make([]byte, 60),
			words(ascent, descent, 0, ascent, -descent),
		),
		"name": words(0, 0, 6),                               // no names
		"post": slices.Concat(words(3, 0), make([]byte, 28)), // nor any for the glyphs
	}
}

// trueType is the font's file: a directory of the tables, and then the tables. Browsers read no checksums.
func trueType() []byte {
	const headerSize, entrySize = 12, 16
	all := tables()
	directory := words(1, 0, len(all), 128, 3, len(all)*entrySize-128)
	var body []byte
	for _, tag := range slices.Sorted(maps.Keys(all)) {
		offset := headerSize + len(all)*entrySize + len(body)
		directory = slices.Concat(directory, []byte(tag), longs(0, offset, len(all[tag])))
		body = append(body, all[tag]...)
		for len(body)%4 != 0 {
			body = append(body, 0)
		}
	}
	return append(directory, body...)
}

func words(values ...int) (data []byte) {
	for _, v := range values {
		data = binary.BigEndian.AppendUint16(data, uint16(v))
	}
	return data
}

func longs(values ...int) (data []byte) {
	for _, v := range values {
		data = binary.BigEndian.AppendUint32(data, uint32(v))
	}
	return data
}
