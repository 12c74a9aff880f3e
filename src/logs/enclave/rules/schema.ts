// Who may do what (§5, E7). A set of roles is a bitmask.

export const RESERVED_ROLES = { Self: 1n, Owner: 2n, Node: 4n, Any: 8n }
export const { Self: SELF, Owner: OWNER, Node: NODE, Any: ANY } = RESERVED_ROLES
const FIRST_CUSTOM_ROLE = 1n << 32n
export const MAX_CUSTOM_ROLES = 224

/** An enclave whose schema names all three is a Registry (§8). */
export const REGISTRATIONS = ['Reg_Node', 'Reg_Enclave', 'Reg_Identity']

export const OPS = ['C', 'R', 'U', 'D', 'P', 'N'] as const
export type Op = (typeof OPS)[number]

export interface SchemaEntry {
  event: string
  role: string
  ops: Op[]
  target_roles?: string[]
}

interface Rights {
  /** The roles that have each op. */
  holders: Record<Op, bigint>
  /** For each role that has C, the roles that it may give and take. */
  targets: Map<bigint, bigint>
}

/** What decides who may see an event. An Update or a Delete is also seen by whoever sees its target (E8). */
export interface Subject {
  type: string
  from: string
}

export class Schema {
  /** Every role by name, the reserved ones too. */
  readonly roles = new Map(Object.entries(RESERVED_ROLES))
  readonly custom: bigint
  readonly #rights = new Map<string, Rights>()

  constructor(entries: readonly SchemaEntry[]) {
    let next = FIRST_CUSTOM_ROLE
    for (const name of entries.flatMap(({ role, target_roles = [] }) => [role, ...target_roles])) {
      if (this.roles.has(name)) continue
      this.roles.set(name, next)
      next <<= 1n
    }
    this.custom = next - FIRST_CUSTOM_ROLE

    for (const { event, role, ops, target_roles = [] } of entries) {
      const rights = this.#rights.get(event) ?? {
        holders: { C: 0n, R: 0n, U: 0n, D: 0n, P: 0n, N: 0n },
        targets: new Map(),
      }
      const bit = this.roles.get(role)!
      for (const op of ops) rights.holders[op] |= bit
      const targets = target_roles.reduce(
        (mask, name) => mask | this.roles.get(name)!,
        rights.targets.get(bit) ?? 0n,
      )
      if (ops.includes('C')) rights.targets.set(bit, targets & this.custom)
      this.#rights.set(event, rights)
    }
  }

  #holders(type: string, op: Op): bigint {
    return (this.#rights.get(type)?.holders[op] ?? 0n) | (this.#rights.get('*')?.holders[op] ?? 0n)
  }

  allows(roles: bigint, op: Op, type: string): boolean {
    return (this.#holders(type, op) & roles) !== 0n
  }

  /** As `allows`, for any of the subjects. `identity` also has the role Self for a subject that it wrote. */
  allowsOn(identity: string, roles: bigint, op: Op, ...subjects: (Subject | null)[]): boolean {
    return subjects.some(
      (subject) => subject && this.allows(subject.from === identity ? roles | SELF : roles, op, subject.type),
    )
  }

  /** The roles that these may give and take by an event of this type. None of them is reserved. */
  targetsOf(roles: bigint, type: string): bigint {
    const entries = [type, '*'].flatMap((name) => [...(this.#rights.get(name)?.targets ?? [])])
    return entries.reduce((mask, [role, targets]) => (role & roles ? mask | targets : mask), 0n)
  }

  /** The types that the roles may read, with `*` among them if that is all. */
  readableBy(roles: bigint): string[] {
    return [...this.#rights].flatMap(([type, { holders }]) => (holders.R & roles ? type : []))
  }

  namesOf(roles: bigint): string[] {
    return [...this.roles].flatMap(([name, bit]) => (bit & roles ? name : []))
  }
}
