title: AvePoint Backup Deleted
id: a0a03c9e-c17e-4bb5-a39d-dac5155a0867
status: experimental
description: What a deleted backup held can no longer be restored.
logsource:
  product: avepoint
  service: audit
detection:
  action:
    actionName:
      - Delete Backup
      - DeleteBackup
  condition: action
falsepositives:
  - A request to erase personal data
level: high
