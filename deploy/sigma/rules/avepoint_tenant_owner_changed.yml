title: AvePoint Tenant Owner Changed
id: 9aec91e4-8b39-48d4-af93-e1f4652eb885
status: experimental
description: The owner controls every AvePoint service of the tenant, its backups included.
logsource:
  product: avepoint
  service: audit
detection:
  action:
    actionName:
      - Change Tenant Owner
      - ChangeTenantOwner
  condition: action
falsepositives:
  - A planned handover
level: high
