// Ready schemas. ENC v1 has no templates on the wire, so each is written out in its Manifest.
import { type Op, REGISTRATIONS, type SchemaEntry } from '../rules/schema.ts'

function may(role: string, ops: string, events: string, target_roles?: string[]): SchemaEntry[] {
  return events
    .split(' ')
    .map((event) => ({ event, role, ops: [...ops] as Op[], ...(target_roles && { target_roles }) }))
}

/** A Backup may read everything, which a replica needs; a DataView is pushed the content. */
const SERVICES = ['Backup', 'DataView']
const KEEPING = [
  ...may('Owner', 'R', '*'),
  ...may('Backup', 'RP', '*'),
  ...may('Owner', 'C', 'Pause Resume Terminate'),
]

export const TEMPLATES = {
  /** Members post and read `message` events, and edit their own. Admins let members in and out, and delete. */
  group: [
    ...may('Owner', 'C', 'Grant Grant_Push Revoke Move', ['Admin', 'Member', ...SERVICES]),
    ...may('Admin', 'C', 'Grant Revoke', ['Member']),
    ...['Admin', 'Member'].flatMap((role) => [
      ...may(role, 'C', 'Revoke_Self', [role]),
      ...may(role, 'C', 'message'),
      ...may(role, 'R', '*'),
    ]),
    ...may('Owner', 'CD', 'message'),
    ...may('Admin', 'D', 'message'),
    ...may('Self', 'UD', 'message'),
    ...may('DataView', 'P', 'message'),
    ...KEEPING,
  ],
  /** Appendix A: anyone reads `public`, anyone writes to `inbox`, and `private` is the Owner's alone. */
  personal: [
    ...may('Owner', 'C', 'Grant Grant_Push Revoke', SERVICES),
    ...may('Owner', 'CUD', 'public private'),
    ...may('Any', 'R', 'public'),
    ...may('Any', 'C', 'inbox'),
    ...may('Owner', 'D', 'inbox'),
    ...may('DataView', 'P', 'public inbox'),
    ...KEEPING,
  ],
} satisfies Record<string, SchemaEntry[]>

/** The schema of §8, in its order. A node's Registry id is a hash that covers this, so it must never change. */
export const REGISTRY_SCHEMA: SchemaEntry[] = [
  ...may('Any', 'R', '*'),
  ...may('DataView', 'P', '*'),
  ...REGISTRATIONS.flatMap((type) => [...may('Any', 'C', type), ...may('Self', 'UD', type)]),
  ...may('Owner', 'C', 'Grant_Push Revoke', ['DataView']),
  ...may('Owner', 'C', 'Transfer_Owner Pause Resume Terminate'),
]
