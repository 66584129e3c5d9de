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
        # The trusted packages may import only what is listed. Add nothing that can
        # write, log or use the network: no os, syscall, log or net.
        trusted:
          files: ["**/internal/archive/*.go", "**/internal/archive/scan/*.go", "**/internal/archive/verify/*.go", "!$test"]
          list-mode: strict
          allow: [
            bufio$, bytes$, cmp$, context$, crypto/ed25519$, crypto/sha256$, crypto/x509$, encoding/base64$, encoding/hex$,
            encoding/json$, errors$, fmt$, hash$, hash/maphash$, io$, io/fs$, iter$, maps$, math$, path$, path/filepath$,
            reflect$, regexp$, slices$, strconv$, strings$, sync$, sync/atomic$, time$, unique$,
            github.com/klauspost/compress/zstd$, auditshipper/internal/archive$, auditshipper/internal/archive/scan$,
          ]
        format:
          files: ["**/internal/archive/*.go", "!$test"]
          list-mode: strict
          allow: [$gostd]
        evidence:
          files: ["**/internal/archive/{reader,export,search,report}/*.go", "!$test"]
          deny:
            - {pkg: "auditshipper/internal/aos", desc: an auditor reads evidence with nothing else}
            - {pkg: "auditshipper/internal/config", desc: an auditor reads evidence with nothing else}
            - {pkg: "auditshipper/internal/checkpoint", desc: an auditor reads evidence with nothing else}
            - {pkg: "auditshipper/internal/archive/writer", desc: reading an archive never changes it}
        paging:
          files: ["**/internal/poller/paging/*.go", "!$test"]
          deny:
            - {pkg: "auditshipper/internal/aos", desc: paging does no I/O}
            - {pkg: "auditshipper/internal/checkpoint", desc: paging does no I/O}
            - {pkg: "go.uber.org/zap", desc: paging does no I/O}
        service:
          files: ["**/internal/service/*.go", "**/internal/service/reconcile/*.go", "!$test"]
          deny:
            - {pkg: "net/http", desc: listeners belong to daemon}
            - {pkg: "github.com/prometheus", desc: report through Status or Counts}
            - {pkg: "github.com/coreos/go-systemd", desc: systemd belongs to daemon}
            - {pkg: "auditshipper/internal/daemon", desc: the daemon is built on the service}
            - {pkg: "auditshipper/internal/archive/writer", desc: change an archive through its manager}
        platform:
          files: ["**/internal/platform/**", "!$test"]
          deny:
            - {pkg: "auditshipper/internal/archive", desc: platform knows nothing of audit records}
            - {pkg: "auditshipper/internal/audit", desc: platform knows nothing of audit records}
            - {pkg: "auditshipper/internal/checkpoint", desc: platform knows nothing of audit records}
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
