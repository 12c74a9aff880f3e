import type { Connection, Libp2p, Stream } from '@libp2p/interface'

/** libp2p's components, with some of them replaced. It is how one of its services is kept to what we want of it. */
export function withParts<Components extends object>(components: Components, parts: object): Components {
  return Object.create(components, Object.getOwnPropertyDescriptors(parts))
}

/** Left alone, AutoNAT and the search for relays walk the DHT and dial all whom they find. Our dialler chooses peers. */
export const NO_WALK = { randomWalk: { walk: (): never[] => [] } }

/** Looks at each stream of a protocol, either way, before its service does. A stream that `admit` refuses is reset. */
export function guard(
  host: Libp2p,
  protocol: string,
  admit: (stream: Stream, connection: Connection) => boolean,
): void {
  host.use(protocol, (stream, connection, next) => {
    if (!admit(stream, connection)) throw new Error(`${protocol} is not for this peer`)
    next(stream, connection)
  })
}
