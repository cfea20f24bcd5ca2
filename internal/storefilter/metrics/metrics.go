// Package metrics shows a store filter's Stats to Prometheus.
package metrics

import (
	"github.com/prometheus/client_golang/prometheus"

	"github.com/graveyard-filter/graveyard/internal/storefilter"
)

type stats = storefilter.Stats

const (
	counter = prometheus.CounterValue
	gauge   = prometheus.GaugeValue
)

// figures are the metrics that have no label of their own.
var figures = []struct {
	name  string
	kind  prometheus.ValueType
	help  string
	value func(stats) float64
}{
	{"in_use", gauge, "1 while the filter is in use, and 0 while it stands aside.", func(s stats) float64 { return oneIf(s.InUse) }},
	{"gets_total", counter, "Gets, whether they asked the filter or not.", func(s stats) float64 { return float64(s.Gets) }},
	{"gets_saved_total", counter, "Gets that the filter answered, or would have in shadow mode.", func(s stats) float64 { return float64(s.GetsSaved) }},
	{"false_positives_total", counter, "Gets that the filter let through in vain.", func(s stats) float64 { return float64(s.FalsePositives) }},
	{"checked_total", counter, "Denials that were put to Pebble too.", func(s stats) float64 { return float64(s.Checked) }},
	{"mismatches_total", counter, "Checked denials that were wrong.", func(s stats) float64 { return float64(s.Mismatches) }},
	{"times_aside_total", counter, "Changes from in use to standing aside.", func(s stats) float64 { return float64(s.TimesAside) }},
	{"aside_seconds_total", counter, "Time for which the filter has stood aside.", func(s stats) float64 { return s.TimeAside.Seconds() }},
	{"time_saved_seconds", gauge, "Estimated time saved since Open. It falls while asking costs more than it saves.", func(s stats) float64 { return s.TimeSaved.Seconds() }},
	{"tables", gauge, "The store's tables.", func(s stats) float64 { return float64(s.Tables) }},
	{"tables_done", gauge, "Tables whose keys the filter has listed.", func(s stats) float64 { return float64(s.TablesDone) }},
	{"tables_read_total", counter, "Tables that the filter had to read back.", func(s stats) float64 { return float64(s.TablesRead) }},
	{"rebuilds_total", counter, "Builds of the filter's file, to resize or to mend it.", func(s stats) float64 { return float64(s.Rebuilds) }},
	{"entries", gauge, "Key prefixes in the filter, once for each table that has them.", func(s stats) float64 { return float64(s.Entries) }},
	{"filter_bytes", gauge, "Size of the filter's file.", func(s stats) float64 { return float64(s.FilterBytes) }},
	{"roster_bytes", gauge, "Size of the files that list the tables' keys.", func(s stats) float64 { return float64(s.RosterBytes) }},
	{"recent_bytes", gauge, "Memory that holds recent writes.", func(s stats) float64 { return float64(s.RecentBytes) }},
	{"generations", gauge, "Small filters in memory that hold recent writes.", func(s stats) float64 { return float64(s.Generations) }},
}

func oneIf(b bool) float64 {
	if b {
		return 1
	}
	return 0
}

type collector struct {
	read        func() stats
	figures     []*prometheus.Desc
	mode, aside *prometheus.Desc
}

// New returns a collector that calls read at each scrape, and gives every metric some labels.
func New(read func() storefilter.Stats, labels prometheus.Labels) prometheus.Collector {
	describe := func(name, help string, ownLabels ...string) *prometheus.Desc {
		return prometheus.NewDesc("graveyard_"+name, help, ownLabels, labels)
	}
	c := &collector{
		read:  read,
		mode:  describe("mode", "1 for the filter's mode, and 0 for the others.", "mode"),
		aside: describe("aside", "1 for the cause for which the filter stands aside, and 0 for the others.", "cause"),
	}
	for _, f := range figures {
		c.figures = append(c.figures, describe(f.name, f.help))
	}
	return c
}

func (c *collector) Describe(to chan<- *prometheus.Desc) {
	to <- c.mode
	to <- c.aside
	for _, desc := range c.figures {
		to <- desc
	}
}

func (c *collector) Collect(to chan<- prometheus.Metric) {
	send := func(desc *prometheus.Desc, kind prometheus.ValueType, value float64, ownLabels ...string) {
		metric, err := prometheus.NewConstMetric(desc, kind, value, ownLabels...)
		if err != nil { // the user's labels are not valid
			metric = prometheus.NewInvalidMetric(desc, err)
		}
		to <- metric
	}
	s := c.read()
	for m := storefilter.On; m <= storefilter.Off; m++ {
		send(c.mode, gauge, oneIf(m == s.Mode), m.String())
	}
	for _, cause := range storefilter.Causes {
		send(c.aside, gauge, oneIf(cause == s.Cause), cause)
	}
	for i, f := range figures {
		send(c.figures[i], f.kind, f.value(s))
	}
}
