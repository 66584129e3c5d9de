title: AvePoint Retention Changed
id: eea43832-4a59-4224-b875-c8d2265bddd4
status: experimental
description: A shorter retention deletes backups later, with no further event.
logsource:
  product: avepoint
  service: audit
detection:
  action:
    actionName:
      - Edit Retention
      - EditRetention
  condition: action
falsepositives:
  - A planned change of policy
level: high
