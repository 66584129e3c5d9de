title: AvePoint Encryption Profile Changed
id: d28f6c1a-4556-4f2a-81e2-94b785eb3041
status: experimental
description: Whoever chooses the key decides who can read the backups that follow.
logsource:
  product: avepoint
  service: audit
detection:
  action:
    actionName:
      - Edit Encryption Profile
      - EditEncryptionProfile
      - Apply Encryption Profile
      - ApplyEncryptionProfile
  condition: action
falsepositives:
  - A planned change of keys
level: high
