title: AvePoint User Unlocked
id: 4bc7f5dd-9e8c-45a4-ac99-909e4cc6fa02
status: experimental
description: An account that was locked can sign in again.
logsource:
  product: avepoint
  service: audit
detection:
  action:
    actionName:
      - Unlock User
      - UnlockUser
  condition: action
falsepositives:
  - A user who forgot a password
level: medium
