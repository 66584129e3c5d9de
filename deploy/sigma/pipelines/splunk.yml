name: auditshipper's events in Splunk
priority: 20
transformations:
  - id: fields
    type: field_name_mapping
    rule_conditions: &ours
      - {type: logsource, product: avepoint, service: audit}
    mapping:
      actionName: record.actionName
      actionUser: record.actionUser
      clientIP: record.clientIP
      status: record.status
  - id: sourcetype
    type: add_condition
    rule_conditions: *ours
    conditions:
      sourcetype: avepoint:audit
