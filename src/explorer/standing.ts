// How far a write has come, as far as this browser can check.
import type { Entry } from '../client/history/entry.ts'
import { toHex } from '../core/bytes.ts'
import { codeOf, Refusal } from '../core/refusal.ts'
import type { WriteStatus } from '../protocol/chain-view.ts'
import { signalKey } from '../protocol/transition.ts'
import { RecentMap } from '../runtime/recent-map.ts'
import { h } from './dom.ts'
import type { Tools } from './view.ts'

type Included = Pick<Entry, 'epoch' | 'deltaId'>

const MEANINGS: Record<WriteStatus, string> = {
  pending: 'It waits for a checkpoint.',
  included: "It is proved to be in the node's chain. A better checkpoint could still undo it.",
  settled:
    "It is proved to be in the node's chain, and the node says that only a heavier chain could undo it.",
  final: "It is proved to be in the node's chain, and the node says that it will not undo it.",
  dropped: 'It missed its epoch, was outbid or was undone. Its writer may have sent it again.',
}
const CERTIFIED = "This browser checked the notaries' certificate, and a proof of this write under its root."

const certified = new RecentMap<string, true>(4096)

export const isCertified = ({ deltaId }: Included): boolean => certified.has(toHex(deltaId))

/**
 * Proves that the chain includes each delta, under the latest certificate's root where that covers it. It throws if
 * one is not there. With `isProved`, their inclusion under the head is known already.
 */
export async function prove(
  { client, network }: Tools,
  deltas: readonly Included[],
  isProved = false,
): Promise<void> {
  async function proveUnder(some: Included[], options: { epoch?: number; root?: Uint8Array }): Promise<void> {
    const reads = await client.getMany(
      some.map(({ epoch, deltaId }) => signalKey(epoch, deltaId)),
      options,
    )
    if (reads.some(({ value }) => !value))
      throw new Refusal('FALSE_ANSWER', 'the node lists a write that its chain does not include')
  }
  const open = deltas.filter((delta) => !isCertified(delta))
  const anchor = open.length > 0 ? (await network.certificate())?.decision.anchor : undefined
  const covered = open.filter(({ epoch }) => anchor && epoch <= anchor.epoch)
  try {
    await proveUnder(covered, anchor ?? {})
    for (const { deltaId } of covered) certified.set(toHex(deltaId), true)
  } catch (error) {
    // While finality is stalled, the last certified state may be gone.
    if (codeOf(error) !== 'EPOCH_PRUNED') throw error
  }
  if (!isProved)
    await proveUnder(
      open.filter((delta) => !isCertified(delta)),
      {},
    )
}

/** Where notaries serve, only a certificate that was checked here makes a write final. */
export function standingOf(
  { network }: Tools,
  delta: Included,
  claimed: WriteStatus,
): { name: WriteStatus; meaning: string } {
  if (isCertified(delta)) return { name: 'final', meaning: CERTIFIED }
  const name = network.hasNotaries && claimed === 'final' ? 'included' : claimed
  return { name, meaning: MEANINGS[name] }
}

export function badge(tools: Tools, delta: Included, claimed: WriteStatus): HTMLElement {
  const { name, meaning } = standingOf(tools, delta, claimed)
  return h('span', { class: `badge ${name}`, title: meaning }, isCertified(delta) ? '✓ final' : name)
}
