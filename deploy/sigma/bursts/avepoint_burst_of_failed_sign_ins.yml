title: AvePoint Failed Sign-In
id: 8fe2f4e6-54c4-4204-9953-0bd651470ec6
name: avepoint_failed_sign_in
status: experimental
description: One failed sign-in to the portal. It is to be counted, and is no alert by itself.
logsource:
  product: avepoint
  service: audit
detection:
  action:
    actionName:
      - Sign In
      - SignIn
  failure:
    status|contains:
      - fail
      - denied
      - error
      - unsuccessful
  condition: action and failure
falsepositives:
  - A mistyped password
level: informational
---
title: AvePoint Burst of Failed Sign-Ins for One User
id: 8f58862c-266a-4db9-876b-9b5929eb30d4
status: experimental
description: Someone may be guessing a user's password.
correlation:
  # Distinct ids, since a sink may deliver an event twice.
  type: value_count
  rules: [avepoint_failed_sign_in]
  group-by: [tenant, actionUser]
  timespan: 10m
  # AvePoint locks an account after more than 3, so a higher count might never be reached.
  condition: {field: id, gte: 3}
falsepositives:
  - A script with an old password
level: medium
---
title: AvePoint Burst of Failed Sign-Ins From One Address
id: d1b382a0-21c0-4b47-b52b-069464631604
status: experimental
description: Someone may be trying a password on many users.
correlation:
  # Distinct ids, since a sink may deliver an event twice.
  type: value_count
  rules: [avepoint_failed_sign_in]
  group-by: [tenant, clientIP]
  timespan: 10m
  condition: {field: id, gte: 10}
falsepositives:
  - An office behind one address
level: medium
