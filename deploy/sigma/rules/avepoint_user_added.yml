title: AvePoint User Added
id: e0f58ecf-bb02-4d6d-8f2a-5fe4e47102c0
status: experimental
description: A new user of the portal can be a way back in for an intruder.
logsource:
  product: avepoint
  service: audit
detection:
  action:
    actionName:
      - Add User
      - AddUser
  condition: action
falsepositives:
  - A new administrator
level: low
