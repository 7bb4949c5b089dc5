package figure

import (
	"slices"

	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

// A legend lies in rows above the panels, where it can cover no data.
type legend []legendEntry

type legendEntry struct {
	name     string
	style    draw.LineStyle
	vertical bool // the swatch is a segment's mark, not a piece of line
}

const (
	swatchWidth = 20 * pixel
	swatchGap   = 6 * pixel
	entryGap    = 14 * pixel
)

// add appends e unless it has no name or its name is already there.
func (l *legend) add(e legendEntry) {
	if e.name != "" && !slices.ContainsFunc(*l, func(have legendEntry) bool { return have.name == e.name }) {
		*l = append(*l, e)
	}
}

func (e legendEntry) label() string { return fit(e.name, labelSize, dataWidth-swatchWidth-swatchGap) }

// layout returns each entry's left edge, and the depth of its row's bottom.
func (l legend) layout() []vg.Point {
	places := make([]vg.Point, len(l))
	next := vg.Point{X: dataLeft, Y: lineHeight}
	for i, e := range l {
		width := swatchWidth + swatchGap + textWidth(e.label(), labelSize)
		if i > 0 && next.X+width > dataRight {
			next = vg.Point{X: dataLeft, Y: next.Y + lineHeight}
		}
		places[i] = next
		next.X += width + entryGap
	}
	return places
}

func (l legend) height() vg.Length {
	if len(l) == 0 {
		return 0
	}
	return l.layout()[len(l)-1].Y
}

func (l legend) draw(c draw.Canvas, top vg.Length) {
	style := textStyle(labelSize)
	style.YAlign = draw.YCenter
	for i, place := range l.layout() {
		e, x, y := l[i], place.X, top-place.Y+lineHeight/2
		if e.vertical {
			c.StrokeLine2(e.style, x+swatchWidth*3/4, y-6*pixel, x+swatchWidth*3/4, y+6*pixel)
		} else {
			c.StrokeLine2(e.style, x, y, x+swatchWidth, y)
		}
		c.FillText(style, vg.Point{X: x + swatchWidth + swatchGap, Y: y + pixel}, e.label())
	}
}
