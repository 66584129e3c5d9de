title: AvePoint App Profile Created
id: 1590f704-a674-47ba-abb1-7895890ebc27
status: experimental
description: An app profile gives AvePoint's services access to a tenant's data.
logsource:
  product: avepoint
  service: audit
detection:
  action:
    actionName:
      - Create App Profile
      - CreateAppProfile
  condition: action
falsepositives:
  - The set-up of a new service
level: medium
