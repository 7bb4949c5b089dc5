package figure

import (
	"bytes"
	"math"
	"strconv"
	"strings"
	"unicode/utf8"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/text"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

const (
	labelSize = 10
	tickSize  = 9

	// fontSlack leaves room for a viewer whose sans-serif font is wider than the one measured.
	fontSlack = 1.16
)

func textStyle(size vg.Length) text.Style {
	return text.Style{
		Color:   black,
		Font:    font.Font{Typeface: "Liberation", Variant: "Sans", Size: size},
		Handler: plot.DefaultTextHandler,
	}
}

func textWidth(s string, size vg.Length) vg.Length { return textStyle(size).Width(s) * fontSlack }

// withFallbackFonts names other fonts with the same metrics, since none is
// embedded. The pattern has a bare quote, so it cannot match escaped text.
func withFallbackFonts(svg []byte) []byte {
	const family = `style="font-family:Liberation Sans`
	return bytes.ReplaceAll(svg, []byte(family), []byte(family+",Arial,Helvetica,sans-serif"))
}

// printable spells out, as Go would, whatever XML forbids or a reader cannot
// see. The SVG canvas escapes markup.
func printable(s string) string {
	var b strings.Builder
	for len(s) > 0 {
		r, n := utf8.DecodeRuneInString(s)
		if strconv.IsGraphic(r) && (r != utf8.RuneError || n > 1) {
			b.WriteString(s[:n])
		} else {
			b.WriteString(strings.Trim(strconv.Quote(s[:n]), `"`))
		}
		s = s[n:]
	}
	return b.String()
}

// fit makes s printable, and cuts out its middle if it is wider than width.
func fit(s string, size, width vg.Length) string {
	const mostRunes = 400 // more than any line of a page holds
	s = printable(s)
	runes := []rune(s)
	for keep := min(len(runes), mostRunes) / 2; keep >= 0 && textWidth(s, size) > width; keep-- {
		s = string(runes[:keep]) + "…" + string(runes[len(runes)-keep:])
	}
	return s
}

func drawTitle(c draw.Canvas, title string, size, top vg.Length) {
	c.FillText(textStyle(size), vg.Point{X: dataLeft, Y: top - lineHeight + 4*pixel}, fit(title, size, dataWidth))
}

func drawAxisLabel(c draw.Canvas, label string, at vg.Point, room vg.Length, upright bool) {
	style := textStyle(labelSize)
	style.XAlign = text.XCenter
	if upright {
		style.Rotation = math.Pi / 2
	}
	c.FillText(style, at, fit(label, labelSize, room*fontSlack))
}
