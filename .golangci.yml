version: "2"

linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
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
