title: AvePoint Permissions Changed
id: edc1dbaa-a875-42b0-9e23-7fa91fdb9780
status: experimental
description: Wider permissions can give an intruder access that outlasts a reset password.
logsource:
  product: avepoint
  service: audit
detection:
  action:
    actionName:
      - Edit Permissions
      - EditPermissions
  condition: action
falsepositives:
  - Everyday administration
level: medium
