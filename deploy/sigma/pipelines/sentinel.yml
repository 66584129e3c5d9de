name: auditshipper's table in Microsoft Sentinel
priority: 20
transformations:
  - id: fields
    type: field_name_mapping
    rule_conditions: &ours
      - {type: logsource, product: avepoint, service: audit}
    mapping:
      id: EventId
      tenant: TenantName
      actionName: ActionName
      actionUser: ActionUser
      clientIP: SourceIP
      status: Status
postprocessing:
  - id: table
    type: embed
    rule_conditions: *ours
    prefix: "AvePointAudit_CL\n| where "
