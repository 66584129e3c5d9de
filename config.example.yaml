# An example config for auditshipper. docs/configuration.md describes every key.
# A key that is commented out shows its default or an example.

# Keep this folder: it remembers what was shipped.
# state_dir: /var/lib/auditshipper  # default: $STATE_DIRECTORY, else ./state

schedule: "*/5 * * * *"             # cron, in UTC; or "@every 30s"
# log: {level: info, format: json}
# spool: {max_size: 10GiB}          # collecting pauses when this much waits for sinks

tenants:
  - name: contoso
    region: us                      # where the tenant lives, such as us, we, uk, au or gov
    client_id: 00000000-0000-0000-0000-000000000000
    client_secret: ${AOS_SECRET}    # or client_secret_file, or certificate_file
    start: 30d                      # how far back the first run goes; or a date
    # lookback: 1h                  # each poll asks for this much again
    # sweep: {schedule: "@daily", range: 7d}  # finds records that appear later still
    # products: [Portal, Office365Backup]     # default: all

sinks:
  - name: local
    type: file
    path: audit/{tenant}-%Y-%m.jsonl
    format: json
