title: AvePoint Tenant Removed
id: abc79aa3-942b-4c41-8b39-6cbb93efdc56
status: experimental
description: A tenant that is disconnected from the portal is no longer protected.
logsource:
  product: avepoint
  service: audit
detection:
  action:
    actionName:
      - Remove Tenant
      - RemoveTenant
  condition: action
falsepositives:
  - The end of a migration or a contract
level: high
