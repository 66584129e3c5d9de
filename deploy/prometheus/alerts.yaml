# The thresholds suit a poll every five minutes. `promtool test rules alerts_test.yaml` tests them.
groups:
  - name: auditshipper
    rules:
      # Every other rule is silent without metrics.
      - alert: AuditshipperDown
        expr: up{job="auditshipper"} == 0 or absent(up{job="auditshipper"})
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: auditshipper is not being scraped. See `systemctl status auditshipper`.

      - alert: AuditshipperTenantStalled
        expr: auditshipper_lag_seconds > 3600
        for: 15m
        labels: {severity: critical}
        annotations:
          summary: Tenant {{ $labels.tenant }} is over an hour behind. Run `auditshipper check`.

      # A temporary fault leaves a gap for a poll or two.
      - alert: AuditshipperGap
        expr: auditshipper_gaps > 0
        for: 30m
        labels: {severity: critical}
        annotations:
          summary: Tenant {{ $labels.tenant }} has a range that cannot be read. Run `auditshipper status`.

      # Before the first poll there is no sweep to miss.
      - alert: AuditshipperSweepStalled
        expr: time() - (auditshipper_last_sweep_timestamp_seconds > 0) > 2 * 86400
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Tenant {{ $labels.tenant }} has finished no sweep in two days, so late records are missed. Run `auditshipper status`.

      - alert: AuditshipperSinkStalled
        expr: >-
          auditshipper_backlog_records > 0 and increase(auditshipper_records_delivered_total[10m]) == 0
          unless increase(auditshipper_records_filtered_total[10m]) > 0
        for: 15m
        labels: {severity: critical}
        annotations:
          summary: Sink {{ $labels.sink }}{{ with $labels.tenant }} ({{ . }}){{ end }} takes none of its backlog. Run `auditshipper check`.

      - alert: AuditshipperMirrorBehind
        expr: auditshipper_mirror_lag_seconds > 3600
        for: 15m
        labels: {severity: critical}
        annotations:
          summary: The mirror of {{ $labels.sink }}{{ with $labels.tenant }} ({{ . }}){{ end }} is over an hour behind, so that evidence is on this host alone. Run `auditshipper status`.

      - alert: AuditshipperSpoolFilling
        expr: auditshipper_spool_bytes / auditshipper_spool_max_bytes > 0.5
        for: 15m
        labels: {severity: critical}
        annotations:
          summary: The spool is {{ $value | humanizePercentage }} full, and collecting pauses at 100%. Run `auditshipper status`.

      - alert: AuditshipperArchiveFaulty
        expr: auditshipper_archive_faults > 0
        labels: {severity: critical}
        annotations:
          summary: The archive {{ $labels.sink }}{{ with $labels.tenant }} ({{ . }}){{ end }} fails its verification. Run `auditshipper repair` while the API still has the records.

      - alert: AuditshipperDeadLetters
        expr: auditshipper_dead_letters > 0
        labels: {severity: warning}
        annotations:
          summary: Sink {{ $labels.sink }} has rejected events. Run `auditshipper dead-letters list`.

      - alert: AuditshipperCertificateExpiring
        expr: auditshipper_certificate_expiry_timestamp_seconds - time() < 30 * 86400
        labels: {severity: warning}
        annotations:
          summary: The certificate of tenant {{ $labels.tenant }} has under 30 days left. Register a new one.

      - alert: AuditshipperReloadFailed
        expr: auditshipper_config_last_reload_successful == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: A reload was refused, so the next restart may fail. Run `auditshipper check`.

      # One failed poll is over within five minutes.
      - alert: AuditshipperError
        expr: auditshipper_condition{severity="error"} > 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: The error {{ $labels.code }} holds{{ with $labels.tenant }} for tenant {{ . }}{{ end }}{{ with $labels.sink }} in sink {{ . }}{{ end }}. Run `auditshipper status`.

      - alert: AuditshipperWarning
        expr: auditshipper_condition{severity="warning"} > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: The warning {{ $labels.code }} holds{{ with $labels.tenant }} for tenant {{ . }}{{ end }}{{ with $labels.sink }} in sink {{ . }}{{ end }}. Run `auditshipper status`.
