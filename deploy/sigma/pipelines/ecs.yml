name: auditshipper's ECS documents
priority: 20
transformations:
  # Sigma ignores case, and Elasticsearch's keywords do not.
  - id: any_case
    type: regex
    method: ignore_case_brackets
    rule_conditions: &ours
      - {type: logsource, product: avepoint, service: audit}
    field_name_conditions:
      - {type: include_fields, fields: [actionName, status]}
  - id: fields
    type: field_name_mapping
    rule_conditions: *ours
    mapping:
      id: event.id
      tenant: avepoint.tenant
      actionName: avepoint.audit.actionName
      actionUser: user.name
      clientIP: source.ip
      status: avepoint.audit.status
  - id: index
    type: set_state
    rule_conditions: *ours
    key: index
    val: avepoint-audit-*
