package daemon

import (
	"context"
	"net/http"
	"strconv"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"auditshipper/internal/condition"
	"auditshipper/internal/service"
)

// Build says which program runs.
type Build struct{ Version, Commit, Go string }

// metricsHandler asks the service at each scrape.
func metricsHandler(s *service.Service, build Build) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collector{s, build}, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{})
}

// collector describes nothing in advance, since a reload changes what there is.
type collector struct {
	service *service.Service
	build   Build
}

func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(out chan<- prometheus.Metric) {
	status, err := c.service.Status(context.Background())
	if err != nil {
		out <- prometheus.NewInvalidMetric(prometheus.NewInvalidDesc(err), err)
		return
	}
	counts, all := c.service.Counts(), series{out: out}
	all.by("version", c.build.Version).by("commit", c.build.Commit).by("goversion", c.build.Go).gauge("build_info", "Always 1; the labels say which build runs.", 1)
	all.gauge("spool_bytes", "Compressed size of all that waits for some sink.", float64(status.Spool.Bytes))
	all.gauge("spool_max_bytes", "The size at which collecting pauses.", float64(status.Spool.MaxBytes))
	all.gauge("config_last_reload_successful", "1 unless the last reload was refused.", oneIf(!counts.ReloadRefused))
	all.conditions(status.Conditions)
	for _, tenant := range status.Tenants {
		all.by("tenant", tenant.Name).tenantStatus(tenant)
	}
	for _, tenant := range counts.Tenants {
		all.by("tenant", tenant.Name).tenantCounts(tenant)
	}
	for _, sink := range status.Sinks {
		all.bySink(sink.Name, sink.Tenant).sinkStatus(sink)
	}
	for _, sink := range counts.Sinks {
		all.bySink(sink.Name, sink.Tenant).sinkCounts(sink)
	}
}

func (s series) conditions(list condition.List) {
	written := map[string]bool{}
	for _, c := range list {
		// Two findings may share their labels, and a scrape with the same series twice fails whole.
		if !written[c.Title()] {
			written[c.Title()] = true
			s.by("code", string(c.Code)).by("severity", string(c.Severity)).by("tenant", c.Tenant).by("sink", c.Sink).
				gauge("condition", "1 for each condition that holds.", 1)
		}
	}
}

func (s series) tenantStatus(tenant service.TenantStatus) {
	s.gauge("lag_seconds", "Age of the mark, or of start before there is one.", float64(tenant.LagSeconds))
	s.gauge("last_success_timestamp_seconds", "When a poll last succeeded, or 0.", unixSeconds(tenant.LastSuccess))
	s.gauge("tenant_failing", "1 if the last poll or sweep failed, or the tenant has a gap or waits for accept.", oneIf(tenant.LastError != ""))
	s.gauge("last_sweep_timestamp_seconds", "When the last sweep that finished began, or 0. The first poll counts as one.", unixSeconds(tenant.LastSweep))
	s.gauge("gaps", "Ranges that could not be read, and have not been given up.", float64(len(tenant.Gaps)))
	s.gauge("unsettled_dates", "UTC days that a sweep is yet to settle.", float64(tenant.UnsettledDays))
}

func (s series) tenantCounts(tenant service.TenantCounts) {
	s.counter("records_fetched_total", "Records that the API returned, repeats included.", tenant.Fetched)
	s.counter("records_new_total", "Records that were not collected before.", tenant.New)
	s.counter("records_late_total", "New records from a time that had been polled.", tenant.Late)
	s.counter("records_changed_total", "Records that took the place of known ones.", tenant.Changed)
	for status, count := range tenant.Replies {
		label := "error"
		if status != 0 {
			label = strconv.Itoa(status)
		}
		s.by("status", label).counter("requests_total", "Requests to the API and its token service, by HTTP status or error.", count)
	}
	if !tenant.CertificateExpiry.IsZero() {
		s.gauge("certificate_expiry_timestamp_seconds", "When the app's certificate expires.", unixSeconds(tenant.CertificateExpiry))
	}
}

func (s series) sinkStatus(sink service.SinkStatus) {
	s.gauge("backlog_records", "Events that wait for the sink.", float64(sink.Backlog))
	s.gauge("dead_letters", "Dead letters that are kept for the sink.", float64(sink.DeadLetters))
	s.gauge("sink_failing", "1 while the sink fails.", oneIf(sink.LastError != ""))
	if sink.Archive != nil {
		s.gauge("archive_faults", "Faults that the archive's last verification found.", float64(sink.Archive.Faults))
		s.gauge("archive_last_verified_timestamp_seconds", "When the archive was last verified, or 0.", unixSeconds(sink.Archive.Verified))
		if mirror := sink.Archive.Mirror; mirror != nil {
			s.gauge("mirror_lag_seconds", "Age of the oldest change that the archive's mirror lacks, or 0.", float64(mirror.LagSeconds))
		}
	}
}

func (s series) sinkCounts(sink service.SinkSummary) {
	s.counter("records_delivered_total", "Events that the sink took.", sink.Delivered)
	s.counter("records_filtered_total", "Events that the sink's include and exclude left out.", sink.Filtered)
	s.counter("records_rejected_total", "Events that became dead letters.", sink.DeadLetters)
	s.counter("records_shortened_total", "Events that went out with a value cut to fit.", sink.Shortened)
}

func unixSeconds(t time.Time) float64 { return float64(max(t.Unix(), 0)) }

func oneIf(condition bool) float64 {
	if condition {
		return 1
	}
	return 0
}
