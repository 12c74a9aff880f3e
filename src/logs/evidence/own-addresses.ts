// The user's own email addresses. Each is a claim, so that it syncs, and the user can confirm or reject it.
import { addressKey } from './ingest/item.ts'
import { type EntityId, entityIdOf } from './rules/ids.ts'
import type { Op } from './rules/op.ts'
import { INDEX } from './store/indexes.ts'
import type { Projection } from './store/projection.ts'

/** Each address that a claim names, and whether it holds. It outlasts a new version of the item that it was learned from. */
export async function ownAddresses(projection: Projection): Promise<Map<string, boolean>> {
  const found: { address: string; holds: boolean; by: string }[] = []
  for await (const id of projection.ids(INDEX.ownAddress)) {
    const { state, marks } = projection.vertex(id)!
    const address = (projection.log.get(id) as Op<'claim'>).payload.object.toLowerCase()
    const [by = '', verdict] = marks.verdict ?? []
    if (state !== 'invalid') found.push({ address, holds: state !== 'rejected' && verdict !== 'edit', by })
  }
  // The user's latest word comes last, and so wins.
  return new Map(
    found.sort((a, b) => (a.by < b.by ? -1 : +(a.by > b.by))).map(({ address, holds }) => [address, holds]),
  )
}

/** The addresses that are the user's now. */
export async function heldAddresses(projection: Projection): Promise<string[]> {
  return [...(await ownAddresses(projection))].flatMap(([address, holds]) => (holds ? address : []))
}

export const personAt = (user: string, email: string): EntityId =>
  entityIdOf(user, 'person', addressKey(email))

/** How an event's metadata lists a person who declined it, without their address. */
export const tagOf = (person: EntityId): string => person.slice(-8)
