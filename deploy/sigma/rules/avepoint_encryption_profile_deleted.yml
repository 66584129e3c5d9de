title: AvePoint Encryption Profile Deleted
id: e4c3111a-16f2-4ad5-b96e-4ae58236c5cd
status: experimental
description: Backups may be unreadable without the profile that encrypted them.
logsource:
  product: avepoint
  service: audit
detection:
  action:
    actionName:
      - Delete Encryption Profile
      - DeleteEncryptionProfile
  condition: action
falsepositives:
  - The removal of a profile that was never used
level: high
