// Package metrics shows the service's counters to Prometheus. No series has a
// label for a thing or a model, so their number does not grow with the site.
package metrics

import (
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/mudroom/mudroom/internal/nacm"
	"github.com/mudroom/mudroom/internal/service"
	"github.com/mudroom/mudroom/internal/webhook"
)

// Metrics is one service's registry.
type Metrics struct {
	registry *prometheus.Registry
	requests *prometheus.CounterVec
}

// New returns Metrics that ask for the counters at each scrape.
func New(version string, stats func() service.Stats, webhooks func() webhook.Stats, refusals func() nacm.Counts) *Metrics {
	m := &Metrics{
		registry: prometheus.NewRegistry(),
		requests: prometheus.NewCounterVec(prometheus.CounterOpts{Name: "mudroom_http_requests_total", Help: "Requests, by status."}, []string{"code"}),
	}
	m.registry.MustRegister(
		m.requests, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}),
		prometheus.CollectorFunc(func(metrics chan<- prometheus.Metric) {
			out, s := scrape(metrics), stats()
			out.gauge("build_info", "The release.", 1, "version", version)
			out.things(s)
			out.files(s)
			out.enforcement(s)
			out.radius(s.Radius)
			out.push(s.Push)
			out.nodes(s.Nodes)
			out.dots(s.DOTS, s.Nodes.Leader)
			out.upkeep(s, webhooks())
			out.access(refusals())
		}),
	)
	return m
}

// Handler serves the metrics.
func (m *Metrics) Handler() http.Handler {
	return promhttp.HandlerFor(m.registry, promhttp.HandlerOpts{})
}

// Count counts a handler's requests.
func (m *Metrics) Count(next http.Handler) http.Handler {
	return promhttp.InstrumentHandlerCounter(m.requests, next)
}

type scrape chan<- prometheus.Metric

func (s scrape) gauge(name, help string, value int, label ...string) {
	s.add(prometheus.GaugeValue, name, help, float64(value), label...)
}

func (s scrape) flag(name, help string, set bool, label ...string) {
	value := 0
	if set {
		value = 1
	}
	s.gauge(name, help, value, label...)
}

func (s scrape) access(refused nacm.Counts) {
	const help = "Requests and notifications that the access rules refused."
	count(s, "access_denied", help, uint64(refused.Operations), "kind", "operation")
	count(s, "access_denied", help, uint64(refused.Writes), "kind", "data-write")
	count(s, "access_denied", help, uint64(refused.Notifications), "kind", "notification")
}

func count[N int64 | uint64 | float64](s scrape, name, help string, value N, label ...string) {
	s.add(prometheus.CounterValue, name+"_total", help, float64(value), label...)
}

// add takes a label as its name and its value.
func (s scrape) add(kind prometheus.ValueType, name, help string, value float64, label ...string) {
	half := len(label) / 2
	s <- prometheus.MustNewConstMetric(prometheus.NewDesc("mudroom_"+name, help, label[:half], nil), kind, value, label[half:]...)
}
