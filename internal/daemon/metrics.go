package daemon

import (
	"context"
	"net/http"
	"slices"
	"strconv"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"auditshipper/internal/poller"
)

const metricPrefix = "auditshipper_"

// metrics are the counts that only this process knows.
type metrics struct {
	fetched, fresh, late, requests *prometheus.CounterVec
	lastReload                     prometheus.Gauge
}

func newMetrics() *metrics {
	counter := func(name, help string, labels ...string) *prometheus.CounterVec {
		return prometheus.NewCounterVec(prometheus.CounterOpts{Name: metricPrefix + name, Help: help}, labels)
	}
	m := &metrics{
		fetched:  counter("records_fetched_total", "Records that the API returned, repeats included.", "tenant"),
		fresh:    counter("records_new_total", "Records that were not collected before.", "tenant"),
		late:     counter("records_late_total", "New records from before the mark.", "tenant"),
		requests: counter("requests_total", "Requests to the API and its token service, by HTTP status or error.", "tenant", "status"),
		lastReload: prometheus.NewGauge(prometheus.GaugeOpts{
			Name: metricPrefix + "config_last_reload_successful", Help: "1 unless the last reload was refused.",
		}),
	}
	m.reloaded(true)
	return m
}

func (m *metrics) count(tenant string, counts poller.Counts) {
	m.fetched.WithLabelValues(tenant).Add(float64(counts.Fetched))
	m.fresh.WithLabelValues(tenant).Add(float64(counts.New))
	m.late.WithLabelValues(tenant).Add(float64(counts.Late))
}

func (m *metrics) requestCounter(tenant string) func(status int) {
	return func(status int) {
		label := "error"
		if status != 0 {
			label = strconv.Itoa(status)
		}
		m.requests.WithLabelValues(tenant, label).Inc()
	}
}

func (m *metrics) reloaded(successfully bool) { m.lastReload.Set(oneIf(successfully)) }

// track drops the series of tenants that have left, and starts the others at zero.
func (m *metrics) track(before, now []string) {
	for _, tenant := range before {
		if !slices.Contains(now, tenant) {
			for _, counter := range []*prometheus.CounterVec{m.fetched, m.fresh, m.late, m.requests} {
				counter.DeletePartialMatch(prometheus.Labels{"tenant": tenant})
			}
		}
	}
	for _, tenant := range now {
		m.count(tenant, poller.Counts{})
	}
}

func (s *Service) metricsHandler() http.Handler {
	m, registry := s.metrics, prometheus.NewRegistry()
	registry.MustRegister(m.fetched, m.fresh, m.late, m.requests, m.lastReload, stateCollector{s},
		collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{})
}

func describeMetric(name, help string, labels ...string) *prometheus.Desc {
	return prometheus.NewDesc(metricPrefix+name, help, labels, nil)
}

var (
	lagMetric         = describeMetric("lag_seconds", "Age of the mark, or of start before there is one.", "tenant")
	lastSuccessMetric = describeMetric("last_success_timestamp_seconds", "When a poll last succeeded, or 0.", "tenant")
	pollFailingMetric = describeMetric("tenant_failing", "1 if the last poll or sweep failed.", "tenant")
	expiryMetric      = describeMetric("certificate_expiry_timestamp_seconds", "When the app's certificate expires.", "tenant")
	deliveredMetric   = describeMetric("records_delivered_total", "Events that the sink took.", "sink")
	rejectedMetric    = describeMetric("records_rejected_total", "Events that became dead letters.", "sink")
	shortenedMetric   = describeMetric("records_shortened_total", "Events that went out with a value cut to fit.", "sink")
	backlogMetric     = describeMetric("backlog_records", "Events that wait for the sink.", "sink")
	deadLettersMetric = describeMetric("dead_letters", "Dead letters that are kept for the sink.", "sink")
	sinkFailingMetric = describeMetric("sink_failing", "1 while the sink fails.", "sink")
	spoolMetric       = describeMetric("spool_bytes", "Compressed size of all that waits for some sink.")
	spoolLimitMetric  = describeMetric("spool_max_bytes", "The size at which collecting pauses.")
)

// stateCollector reads the state at each scrape. It describes nothing in
// advance, since a reload changes what there is.
type stateCollector struct{ *Service }

func (stateCollector) Describe(chan<- *prometheus.Desc) {}

func (c stateCollector) Collect(out chan<- prometheus.Metric) {
	status, err := c.status(context.Background(), None{}, nil)
	if err != nil {
		out <- prometheus.NewInvalidMetric(spoolMetric, err)
		return
	}
	gauge := func(metric *prometheus.Desc, value float64, labels ...string) {
		out <- prometheus.MustNewConstMetric(metric, prometheus.GaugeValue, value, labels...)
	}
	gauge(spoolMetric, float64(status.Spool.Bytes))
	gauge(spoolLimitMetric, float64(status.Spool.MaxBytes))
	for _, tenant := range status.Tenants {
		gauge(lagMetric, float64(tenant.LagSeconds), tenant.Name)
		gauge(lastSuccessMetric, unixSeconds(tenant.LastSuccess), tenant.Name)
		gauge(pollFailingMetric, oneIf(tenant.LastError != ""), tenant.Name)
	}
	for _, sink := range status.Sinks {
		gauge(backlogMetric, float64(sink.Backlog), sink.Name)
		gauge(deadLettersMetric, float64(sink.DeadLetters), sink.Name)
		gauge(sinkFailingMetric, oneIf(sink.LastError != ""), sink.Name)
	}
	u := c.current()
	for _, tenant := range u.Tenants {
		if certificate := tenant.API.Certificate; certificate != nil {
			gauge(expiryMetric, unixSeconds(certificate.Expiry()), tenant.Name)
		}
	}
	for i, sink := range u.Sinks {
		counts := countsOf(u.stats[i])
		for metric, count := range map[*prometheus.Desc]int{deliveredMetric: counts.Delivered, rejectedMetric: counts.DeadLetters, shortenedMetric: counts.Shortened} {
			out <- prometheus.MustNewConstMetric(metric, prometheus.CounterValue, float64(count), sink.Name)
		}
	}
}

func unixSeconds(t time.Time) float64 { return float64(max(t.Unix(), 0)) }

func oneIf(condition bool) float64 {
	if condition {
		return 1
	}
	return 0
}
