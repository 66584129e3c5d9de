# An example config for auditshipper. The systemd service starts with a copy of it.
# docs/reference/configuration.md describes every key. A key that is commented out shows its default or an example.
# If you do not use the service, change state_dir and the sink's path to folders of your own.

state_dir: /var/lib/auditshipper    # keep this folder: it remembers what was shipped
schedule: "*/5 * * * *"             # cron, in UTC; or "@every 30s"
listen: 127.0.0.1:9464              # /metrics and /healthz
# heartbeat_url: https://monitor.example.com/ping/abc  # gets a GET after each round of polls, if no error holds
# log: {level: info, format: json}
# spool: {max_size: 10GiB}          # collecting pauses when backlogs and dead letters reach this size

tenants:
  - name: contoso
    region: us                      # the tenant's data centre, such as us, we, uk, au or gov
    client_id: 00000000-0000-0000-0000-000000000000
    # Put the secret in credentials/aos-secret, beside this file. Or use certificate_file.
    client_secret_file: ${CREDENTIALS_DIRECTORY}/aos-secret
    # Or take any secret from a program, with no shell. See docs/guides/secrets.md.
    # client_secret_command: [vault, kv, get, -field=secret, secret/aos]
    start: 30d                      # how far back the first run goes; or a date
    # lookback: 1h                  # each poll overlaps the last by this much, to catch late records
    # sweep: {schedule: "@daily", range: 7d, recount: 3y}  # rereads past days, for even later records
    # labels: {customer: "1042"}    # added to this tenant's events in every sink but an archive
    # products: [Portal, Office365Backup]     # default: all
    # ignore_members: [additionalDetails]     # only if the log says that a field differs on each read

# The service can write only to /var/log/auditshipper and /var/lib/auditshipper-archive.
# The group auditshipper-readers can read both.
sinks:
  - name: local
    type: file
    path: /var/log/auditshipper/{tenant}-%Y-%m.jsonl
    format: json

  # - name: vault
  #   type: archive
  #   path: /var/lib/auditshipper-archive   # add /{tenant} for an archive for each tenant
  #   retention: 7y                 # default: for ever
  #   legal_hold: []                # tenants whose days must not expire

  #   timestamp:                    # an RFC 3161 authority proves when each day was sealed
  #     url: https://tsa.example.com
  #     root_file: tsa-root.pem

  #   mirror:                       # a copy in a locked bucket, off this host
  #     url: s3://evidence/avepoint # or azblob://container/prefix
  #     region: eu-west-1
  #     access_key_id: AKIAEXAMPLE
  #     secret_access_key_file: secrets/mirror-key
  #     encryption: AES256          # or aws:kms; only if the bucket's policy demands it

  # - name: siem
  #   type: elasticsearch           # OpenSearch too
  #   urls: [https://es.example.com:9200]
  #   api_key_file: secrets/es-key
  #   # Any sink but an archive takes these keys:
  #   include: [{product: Office365Backup}, {actionName: ["delete*", "remove*"]}]  # default: all
  #   exclude: [{actionName: Session Timeout}]
  #   mask: {key: "${MASK_KEY}", users: true, addresses: true, drop: [actionParameters]}  # or key_file
  #   labels: {env: prod}

  # - name: soc                     # a message for sensitive actions, and when an error begins or ends
  #   type: teams
  #   url: https://example.com/workflow  # a secret, so prefer url_file
  #   interval: 1m                  # at most one message in this time

  # - name: ops
  #   type: slack
  #   url: https://example.com/webhook

  # - name: relay
  #   type: syslog
  #   address: relps://logs.example.com:2515  # or udp://, tcp://, tls://, relp://
  #   tls: {server_name: logs.internal}       # or fingerprint, for a certificate that names no host
  #   format: cef

  # - name: azure
  #   type: sentinel
  #   endpoint: https://example.ingest.monitor.azure.com
  #   rule_id: dcr-0123456789abcdef0123456789abcdef
  #   directory_id: 00000000-0000-0000-0000-000000000000
  #   client_id: 00000000-0000-0000-0000-000000000000
  #   client_secret_file: secrets/azure

  # - name: splunk
  #   type: splunk_hec
  #   url: https://splunk.example.com:8088
  #   token_file: secrets/hec-token

  # - name: otel
  #   type: otlp
  #   url: https://otel.example.com:4318
  #   record_time: event            # or sent, for receivers that drop old records

  # - name: bus
  #   type: kafka
  #   brokers: ["kafka.example.com:9092"]
  #   topic: avepoint-audit

  # - name: lake
  #   type: bucket
  #   url: s3://logs/avepoint       # or azblob://container/prefix
  #   region: eu-west-1
  #   access_key_id: AKIAEXAMPLE
  #   secret_access_key_file: secrets/s3-key

  # - name: hook
  #   type: webhook
  #   url: https://example.com/in
