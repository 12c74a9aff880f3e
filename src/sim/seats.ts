// Who the notaries of a scenario are. A simulated run and a live one agree on it.
import { type Bytes, toHex } from '../core/bytes.ts'
import { signatures } from '../core/crypto/select.ts'
import type { Notaries } from '../protocol/notaries/set.ts'
import type { Member } from './invariants.ts'
import { secretOf } from './random.ts'
import type { Scenario } from './scenario.ts'

/** Honest peers are numbered from 0, and the adversaries after them. */
export const nodeSeedOf = (seed: number, peer: number): Bytes => secretOf(seed, `key of peer ${peer}`)

/** The adversaries that are notaries. They take the last seats, and keep them through every handover. */
export function hostileSeats({ peers, adversaries }: Pick<Scenario, 'peers' | 'adversaries'>): number[] {
  return adversaries
    .flatMap(({ count, notary }) => Array<boolean>(count).fill(notary))
    .flatMap((isNotary, i) => (isNotary ? peers + i : []))
}

/** The notaries after so many handovers. In each, the longest-serving honest one gives way to the next peer. */
export function seatsOf(scenario: Scenario, handovers: number): number[] {
  const hostile = hostileSeats(scenario)
  const length = scenario.notaries - hostile.length
  return [...Array.from({ length }, (_, i) => (handovers + i) % scenario.peers), ...hostile]
}

export function isEverNotary(scenario: Scenario, peer: number): boolean {
  return [0, ...scenario.handovers].some((_, handovers) => seatsOf(scenario, handovers).includes(peer))
}

export function keysOf(scenario: Scenario, peers: readonly number[]): string[] {
  return peers.map((peer) => toHex(signatures.current.signer(nodeSeedOf(scenario.seed, peer)).publicKey))
}

/** What its network file would say. */
export function notariesOf(scenario: Scenario): Notaries | undefined {
  return scenario.notaries > 0
    ? { keys: keysOf(scenario, seatsOf(scenario, 0)), from: scenario.notariesFrom }
    : undefined
}

/** What a notary's operator does in each epoch: it asks for the next handover, once that is due. */
export function askForHandover(
  scenario: Scenario,
  member: Pick<Member, 'engine' | 'command'>,
  epoch: number,
): void {
  const { certificates, certifying } = member.engine
  const notary = certifying?.notary
  if (!notary || notary.state === 'waiting' || notary.wish) return
  const done = certificates.succession!.handovers.length
  if (epoch < (scenario.handovers.toSorted((a, b) => a - b)[done] ?? Infinity)) return
  member.command((ref) => ({ kind: 'hand-over', ref, keys: keysOf(scenario, seatsOf(scenario, done + 1)) }))
}
