# An enclave's schema: services append entries, auditors read them all, and nobody edits or deletes.
schema:
  - { event: entry, role: Service, ops: [C] }
  - { event: "*", role: Auditor, ops: [R] }
  - { event: "*", role: Owner, ops: [R] }
  - { event: Grant, role: Owner, ops: [C], target_roles: [Service, Auditor] }
  - { event: Revoke, role: Owner, ops: [C], target_roles: [Service, Auditor] }
