title: AvePoint App Profile Re-Authorized
id: 87b85e85-22df-44b2-9214-6c7210625157
status: experimental
description: Consent to an app was given again, perhaps by another account or for more permissions.
logsource:
  product: avepoint
  service: audit
detection:
  action:
    actionName:
      - Re-authorize App Profile
      - Re-authorizeAppProfile
      - Reauthorize App Profile
      - ReauthorizeAppProfile
  condition: action
falsepositives:
  - A release that needs a new permission
level: medium
