title: AvePoint Container Removed
id: 3e9fc4c0-9be9-488c-a178-b41ec288ed05
status: experimental
description: What a container held can drop out of the backups with no other sign.
logsource:
  product: avepoint
  service: audit
detection:
  action:
    actionName:
      - Delete Container
      - DeleteContainer
      - Remove Container from Scan Profile
      - RemoveContainerFromScanProfile
  condition: action
falsepositives:
  - A reorganization of containers
level: medium
