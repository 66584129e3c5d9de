package daemon

import (
	"slices"

	"github.com/prometheus/client_golang/prometheus"
)

const prefix = "auditshipper_"

// series writes metrics that share their labels.
type series struct {
	out            chan<- prometheus.Metric
	labels, values []string
}

func (s series) by(label, value string) series {
	return series{s.out, append(slices.Clip(s.labels), label), append(slices.Clip(s.values), value)}
}

// bySink adds the tenant only for a tenant's own archive.
func (s series) bySink(name, tenant string) series {
	if tenant == "" {
		return s.by("sink", name)
	}
	return s.by("sink", name).by("tenant", tenant)
}

func (s series) gauge(name, help string, value float64) {
	s.write(name, help, prometheus.GaugeValue, value)
}

func (s series) counter(name, help string, count int) {
	s.write(name, help, prometheus.CounterValue, float64(count))
}

func (s series) write(name, help string, kind prometheus.ValueType, value float64) {
	s.out <- prometheus.MustNewConstMetric(prometheus.NewDesc(prefix+name, help, s.labels, nil), kind, value, s.values...)
}
