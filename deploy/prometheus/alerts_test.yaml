rule_files: [alerts.yaml]

tests:
  - name: an instance that stays down, but not one that restarts
    interval: 1m
    input_series:
      - {series: 'up{job="auditshipper", instance="down"}', values: 1 0x20}
      - {series: 'up{job="auditshipper", instance="restarted"}', values: 1 0x3 1x16}
    alert_rule_test:
      - {alertname: AuditshipperDown, eval_time: 4m}
      - alertname: AuditshipperDown
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: critical, job: auditshipper, instance: down}
            exp_annotations: &down
              summary: auditshipper is not being scraped. See `systemctl status auditshipper`.

  - name: no instance at all
    interval: 1m
    input_series:
      - {series: 'up{job="other"}', values: 1x20}
    alert_rule_test:
      - alertname: AuditshipperDown
        eval_time: 12m
        exp_alerts:
          - {exp_labels: {severity: critical, job: auditshipper}, exp_annotations: *down}

  - name: a tenant that falls behind, but not one that catches up
    interval: 1m
    input_series:
      - {series: 'auditshipper_lag_seconds{tenant="stuck"}', values: 0+60x90}
      - {series: 'auditshipper_lag_seconds{tenant="new"}', values: 2592000x10 200x80}
    alert_rule_test:
      - {alertname: AuditshipperTenantStalled, eval_time: 10m}
      - {alertname: AuditshipperTenantStalled, eval_time: 70m}
      - alertname: AuditshipperTenantStalled
        eval_time: 80m
        exp_alerts:
          - exp_labels: {severity: critical, tenant: stuck}
            exp_annotations:
              summary: Tenant stuck is over an hour behind. Run `auditshipper check`.

  - name: a gap that lasts, but not one that closes
    interval: 1m
    input_series:
      - {series: 'auditshipper_gaps{tenant="lasting"}', values: 0 1x60}
      - {series: 'auditshipper_gaps{tenant="passing"}', values: 0 2x10 0x50}
    alert_rule_test:
      - {alertname: AuditshipperGap, eval_time: 20m}
      - alertname: AuditshipperGap
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: critical, tenant: lasting}
            exp_annotations:
              summary: Tenant lasting has a range that cannot be read. Run `auditshipper status`.

  - name: sweeps that have stopped finishing, but not daily ones or a tenant that is new
    interval: 5m
    input_series:
      - {series: 'auditshipper_last_sweep_timestamp_seconds{tenant="stuck"}', values: 60x720}
      - {series: 'auditshipper_last_sweep_timestamp_seconds{tenant="daily"}', values: 60x287 86400x287 172800x144}
      - {series: 'auditshipper_last_sweep_timestamp_seconds{tenant="new"}', values: 0x720}
    alert_rule_test:
      - {alertname: AuditshipperSweepStalled, eval_time: 47h}
      - alertname: AuditshipperSweepStalled
        eval_time: 49h
        exp_alerts:
          - exp_labels: {severity: warning, tenant: stuck}
            exp_annotations:
              summary: Tenant stuck has finished no sweep in two days, so late records are missed. Run `auditshipper status`.

  - name: a sink that takes nothing, but not a busy or an idle one
    interval: 1m
    input_series:
      - {series: 'auditshipper_backlog_records{sink="stuck"}', values: 5x40 0x10}
      - {series: 'auditshipper_records_delivered_total{sink="stuck"}', values: 70x40 75x10}
      - {series: 'auditshipper_backlog_records{sink="busy"}', values: 9000x50}
      - {series: 'auditshipper_records_delivered_total{sink="busy"}', values: 0+100x50}
      - {series: 'auditshipper_backlog_records{sink="selective"}', values: 9000x50}
      - {series: 'auditshipper_records_delivered_total{sink="selective"}', values: 0x50}
      - {series: 'auditshipper_records_filtered_total{sink="selective"}', values: 0+100x50}
      - {series: 'auditshipper_backlog_records{sink="idle"}', values: 0x50}
      - {series: 'auditshipper_records_delivered_total{sink="idle"}', values: 70x50}
    alert_rule_test:
      - {alertname: AuditshipperSinkStalled, eval_time: 10m}
      - alertname: AuditshipperSinkStalled
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: critical, sink: stuck}
            exp_annotations:
              summary: Sink stuck takes none of its backlog. Run `auditshipper check`.
      - {alertname: AuditshipperSinkStalled, eval_time: 45m}

  - name: a spool that stays over half full
    interval: 1m
    input_series:
      - {series: auditshipper_spool_bytes, values: 0+10x90}
      - {series: auditshipper_spool_max_bytes, values: 1000x90}
    alert_rule_test:
      - {alertname: AuditshipperSpoolFilling, eval_time: 60m}
      - alertname: AuditshipperSpoolFilling
        eval_time: 70m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: The spool is 70% full, and collecting pauses at 100%. Run `auditshipper status`.

  - name: dead letters, until they are resent
    interval: 1m
    input_series:
      - {series: 'auditshipper_dead_letters{sink="siem"}', values: 0 0 1 1 0}
    alert_rule_test:
      - {alertname: AuditshipperDeadLetters, eval_time: 1m}
      - alertname: AuditshipperDeadLetters
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: warning, sink: siem}
            exp_annotations:
              summary: Sink siem has rejected events. Run `auditshipper dead-letters list`.
      - {alertname: AuditshipperDeadLetters, eval_time: 4m}

  - name: a certificate that ends 30 days and 10 minutes from now
    interval: 1m
    input_series:
      - {series: 'auditshipper_certificate_expiry_timestamp_seconds{tenant="contoso"}', values: 2592600x20}
    alert_rule_test:
      - {alertname: AuditshipperCertificateExpiring, eval_time: 9m}
      - alertname: AuditshipperCertificateExpiring
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: warning, tenant: contoso}
            exp_annotations:
              summary: The certificate of tenant contoso has under 30 days left. Register a new one.

  - name: a refused reload that nobody fixes
    interval: 1m
    input_series:
      - {series: auditshipper_config_last_reload_successful, values: 1 0x15 1x5}
    alert_rule_test:
      - {alertname: AuditshipperReloadFailed, eval_time: 5m}
      - alertname: AuditshipperReloadFailed
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: A reload was refused, so the next restart may fail. Run `auditshipper check`.
      - {alertname: AuditshipperReloadFailed, eval_time: 20m}

  - name: a bucket that is down for 90 minutes, beside one that gets a piece every five
    interval: 1m
    input_series:
      - {series: 'auditshipper_mirror_lag_seconds{sink="vault"}', values: 0+60x90 0x10}
      - {series: 'auditshipper_mirror_lag_seconds{sink="healthy"}', values: 299x100}
    alert_rule_test:
      - {alertname: AuditshipperMirrorBehind, eval_time: 70m}
      - alertname: AuditshipperMirrorBehind
        eval_time: 80m
        exp_alerts:
          - exp_labels: {severity: critical, sink: vault}
            exp_annotations:
              summary: The mirror of vault is over an hour behind, so that evidence is on this host alone. Run `auditshipper status`.
      - {alertname: AuditshipperMirrorBehind, eval_time: 95m}

  - name: an archive that fails its verification, and is repaired
    interval: 1m
    input_series:
      - {series: 'auditshipper_archive_faults{sink="vault"}', values: 0x3 2x3 0x5}
    alert_rule_test:
      - {alertname: AuditshipperArchiveFaulty, eval_time: 3m}
      - alertname: AuditshipperArchiveFaulty
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: critical, sink: vault}
            exp_annotations:
              summary: The archive vault fails its verification. Run `auditshipper repair` while the API still has the records.
      - {alertname: AuditshipperArchiveFaulty, eval_time: 9m}

  - name: errors that last, but neither one failed poll nor a warning
    interval: 1m
    input_series:
      - {series: 'auditshipper_condition{code="tenant_failing", severity="error", tenant="expired"}', values: _x5 1x15 stale}
      - {series: 'auditshipper_condition{code="tenant_failing", severity="error", tenant="passing"}', values: _x5 1x5 stale}
      - {series: 'auditshipper_condition{code="mirror_faulty", severity="error", sink="vault"}', values: _x5 1x15 stale}
      - {series: 'auditshipper_condition{code="state_lost", severity="error"}', values: _x5 1x15 stale}
      - {series: 'auditshipper_condition{code="config_not_loaded", severity="warning"}', values: 1x25}
    alert_rule_test:
      - {alertname: AuditshipperError, eval_time: 10m}
      - {alertname: AuditshipperError, eval_time: 14m}
      - alertname: AuditshipperError
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: critical, code: tenant_failing, tenant: expired}
            exp_annotations:
              summary: The error tenant_failing holds for tenant expired. Run `auditshipper status`.
          - exp_labels: {severity: critical, code: mirror_faulty, sink: vault}
            exp_annotations:
              summary: The error mirror_faulty holds in sink vault. Run `auditshipper status`.
          - exp_labels: {severity: critical, code: state_lost}
            exp_annotations:
              summary: The error state_lost holds. Run `auditshipper status`.
      - {alertname: AuditshipperError, eval_time: 22m}

  - name: warnings that last, but neither one that passes nor an error
    interval: 1m
    input_series:
      - {series: 'auditshipper_condition{code="clock_skew", severity="warning", tenant="lasting"}', values: 1x40}
      - {series: 'auditshipper_condition{code="clock_skew", severity="warning", tenant="passing"}', values: 1x27 stale}
      - {series: 'auditshipper_condition{code="retention_waiting", severity="warning", sink="vault"}', values: 1x40}
      - {series: 'auditshipper_condition{code="sink_failing", severity="error", sink="siem"}', values: 1x40}
    alert_rule_test:
      - {alertname: AuditshipperWarning, eval_time: 29m}
      - alertname: AuditshipperWarning
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: warning, code: clock_skew, tenant: lasting}
            exp_annotations:
              summary: The warning clock_skew holds for tenant lasting. Run `auditshipper status`.
          - exp_labels: {severity: warning, code: retention_waiting, sink: vault}
            exp_annotations:
              summary: The warning retention_waiting holds in sink vault. Run `auditshipper status`.
