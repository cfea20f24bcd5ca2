package main

import (
	"bytes"
	"image/color"
	"math"
	"os"
	"path/filepath"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgsvg"
)

// palette stays distinct for the colour-blind. Graveyard comes first, in black.
var palette = []color.RGBA{{0, 0, 0, 255}, {213, 94, 0, 255}, {0, 114, 178, 255}, {0, 158, 115, 255}, {230, 159, 0, 255}, {204, 121, 167, 255}, {86, 180, 233, 255}}

// A chart is a grid of panels that share one legend.
type chart struct {
	series []string
	panels []*plot.Plot
	legend plot.Legend
	err    error
}

func newChart(series []string) *chart { return &chart{series: series, legend: plot.NewLegend()} }

func (c *chart) newPanel(title, xLabel, yLabel string) *plot.Plot {
	p := plot.New()
	p.Title.Text, p.X.Label.Text, p.Y.Label.Text = title, xLabel, yLabel
	grid := plotter.NewGrid()
	grid.Vertical.Color, grid.Horizontal.Color = nil, color.Gray{Y: 225}
	p.Add(grid)
	c.panels = append(c.panels, p)
	return p
}

func (c *chart) name(i int, thumbnail plot.Thumbnailer) {
	if len(c.panels) == 1 {
		c.legend.Add(c.series[i], thumbnail)
	}
}

var loadTicks = plot.ConstantTicks{{Value: 10, Label: "10"}, {Value: 25, Label: "25"}, {Value: 50, Label: "50"}, {Value: 75, Label: "75"}, {Value: 90, Label: "90"}, {Value: 95}, {Value: 98, Label: "98"}}

// lines adds a panel with a line over the loads for each series.
func (c *chart) lines(title, yLabel string, loads []int, y func(series string, load int) float64) *plot.Plot {
	p := c.newPanel(title, "load, %", yLabel)
	for i, series := range c.series {
		var points plotter.XYs
		for _, load := range loads {
			if value := y(series, load); !math.IsNaN(value) {
				points = append(points, plotter.XY{X: float64(load), Y: value})
			}
		}
		line, err := plotter.NewLine(points)
		if err != nil {
			c.err = err
			break
		}
		line.Color, line.Width = palette[i], 1
		if i == 0 {
			line.Width = 2.2
		}
		p.Add(line)
		c.name(i, line)
	}
	p.Y.Min, p.Y.Max, p.X.Tick.Marker = 0, 1.05*p.Y.Max, loadTicks
	return p
}

// overSizes makes a panel of lines one over numbers of keys.
func overSizes(p *plot.Plot, sizes []int) {
	var ticks plot.ConstantTicks
	for _, n := range sizes {
		ticks = append(ticks, plot.Tick{Value: float64(n), Label: countLabel(n)})
	}
	p.X.Label.Text, p.X.Scale, p.X.Tick.Marker = "capacity, keys", plot.LogScale{}, ticks
}

func logScale(p *plot.Plot, floor float64) {
	p.Y.Min, p.Y.Scale, p.Y.Tick.Marker = floor, plot.LogScale{}, plot.LogTicks{Prec: -1}
}

// bars adds a panel with a bar in each group for each series.
func (c *chart) bars(title, yLabel string, groups []string, y func(series, group string) float64) {
	const width = 9
	p := c.newPanel(title, "", yLabel)
	for i, series := range c.series {
		values := make(plotter.Values, len(groups))
		for j, group := range groups {
			if value := y(series, group); !math.IsNaN(value) {
				values[j] = value
			}
		}
		bars, err := plotter.NewBarChart(values, width)
		if err != nil {
			c.err = err
			break
		}
		bars.Color, bars.LineStyle.Width, bars.Offset = palette[i], 0, vg.Length(2*i-len(c.series)+1)*width/2
		p.Add(bars)
		c.name(i, bars)
	}
	p.NominalX(groups...)
	p.X.Min, p.X.Max = -0.5, float64(len(groups))-0.5
}

// draw writes the chart as NAME.svg.
func (b *bench) draw(name string, c *chart, columns int) error {
	if c.err != nil {
		return c.err
	}
	const panelWidth, panelHeight, legendWidth, pad = 320, 210, 150, 12
	var grid [][]*plot.Plot
	for i := 0; i < len(c.panels); i += columns {
		grid = append(grid, c.panels[i:i+columns])
	}
	svg := vgsvg.New(vg.Length(columns)*panelWidth+legendWidth, vg.Length(len(grid))*panelHeight)
	whole := draw.New(svg)
	whole.SetColor(color.White)
	whole.Fill(whole.Path())
	tiles := draw.Tiles{Rows: len(grid), Cols: columns, PadX: pad, PadY: pad, PadTop: pad, PadBottom: pad, PadLeft: pad, PadRight: legendWidth}
	for i, row := range plot.Align(grid, tiles, whole) {
		for j, canvas := range row {
			grid[i][j].Draw(canvas)
		}
	}
	c.legend.Top, c.legend.Left, c.legend.Padding = true, true, 5
	c.legend.Draw(draw.Crop(whole, vg.Length(columns)*panelWidth+pad, 0, 0, -2*pad))

	var text bytes.Buffer
	if _, err := svg.WriteTo(&text); err != nil {
		return err
	}
	return os.WriteFile(filepath.Join(b.out, name+".svg"), text.Bytes(), 0o666)
}
