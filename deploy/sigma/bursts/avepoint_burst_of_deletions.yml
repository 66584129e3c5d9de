title: AvePoint Deletion
id: dae4985e-1705-4c97-81bf-a677b6692bbe
name: avepoint_deletion
status: experimental
description: One deletion in the portal. It is to be counted, and is no alert by itself.
logsource:
  product: avepoint
  service: audit
detection:
  action:
    actionName:
      - Delete Backup
      - DeleteBackup
      - Remove Tenant
      - RemoveTenant
      - Delete App Profile
      - DeleteAppProfile
      - Delete User
      - DeleteUser
      - Delete Encryption Profile
      - DeleteEncryptionProfile
      - Delete Container
      - DeleteContainer
      - Remove Container from Scan Profile
      - RemoveContainerFromScanProfile
      - Delete Scan Rule
      - DeleteScanRule
  condition: action
falsepositives:
  - Everyday administration
level: informational
---
title: AvePoint Burst of Deletions
id: 5582bc99-239e-49f5-a913-2002d3d06d78
status: experimental
description: One user deletes much in a short time, as before an extortion.
correlation:
  # Distinct ids, since a sink may deliver an event twice.
  type: value_count
  rules: [avepoint_deletion]
  group-by: [tenant, actionUser]
  timespan: 10m
  condition: {field: id, gte: 10}
falsepositives:
  - A clean-up
level: high
