# Copy this into your overlay, and fill in the tenant. See docs/reference/configuration.md for every key.

state_dir: /var/lib/auditshipper

# The probes need this port.
listen: 0.0.0.0:9464

spool:
  # Well below the size of the state's volume, so that collecting pauses before the disk is full.
  max_size: 4GiB

tenants:
  - name: contoso
    region: us
    client_id: 00000000-0000-0000-0000-000000000000
    client_secret_file: /run/secrets/aos-secret

sinks:
  - name: vault
    type: archive
    path: /var/lib/auditshipper-archive
    signing_key_file: /run/secrets/archive.key
