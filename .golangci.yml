version: "2"

linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - durationcheck
    - errorlint
    - gocheckcompilerdirectives
    - intrange
    - makezero
    - nilnesserr
    - reassign
    - unconvert
    - usestdlibvars
    - wastedassign
  settings:
    # docs/development.md gives the reasons. A "$" ends a name; without one, it is a prefix.
    depguard:
      rules:
        service:
          files: ["**/internal/service/*.go", "!$test"]
          deny:
            - {pkg: "net/http", desc: transports belong to control}
            - {pkg: "auditshipper/internal/daemon/httpserver", desc: transports belong to control}
            - {pkg: "github.com/prometheus", desc: report through Status or Counts}
            - {pkg: "github.com/coreos/go-systemd", desc: systemd belongs to daemon}
            - {pkg: "auditshipper/internal/archive$", desc: use sinks.Archive}
            - {pkg: "auditshipper/internal/daemon/control", desc: it stands on the service}
            - {pkg: "auditshipper/internal/metrics", desc: it stands on the service}
            - {pkg: "auditshipper/internal/daemon", desc: it stands on the service}
        control-and-metrics:
          files: ["**/internal/control/*.go", "**/internal/metrics/*.go", "!$test"]
          deny:
            - {pkg: "auditshipper/internal/daemon/control", desc: stand on the service alone}
            - {pkg: "auditshipper/internal/metrics", desc: stand on the service alone}
            - {pkg: "auditshipper/internal/daemon", desc: stand on the service alone}
        evidence:
          files: ["**/internal/archive/*.go", "**/internal/search/*.go", "!$test"]
          deny:
            - {pkg: "auditshipper/internal/aos", desc: an auditor reads evidence with nothing else}
            - {pkg: "auditshipper/internal/config/setting", desc: an auditor reads evidence with nothing else}
            - {pkg: "auditshipper/internal/config", desc: an auditor reads evidence with nothing else}
            - {pkg: "auditshipper/internal/checkpoint", desc: an auditor reads evidence with nothing else}
        bucket:
          files: ["**/internal/bucket/*.go", "!$test"]
          deny:
            - {pkg: "auditshipper/internal/archive", desc: a bucket knows only objects}
    staticcheck:
      # Errors are whole sentences for operators, and some begin with a name.
      checks: [all, -ST1005]
  exclusions:
    presets: [std-error-handling]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0

formatters:
  enable: [gofmt]
