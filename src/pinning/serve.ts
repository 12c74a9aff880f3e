import type { Bytes } from '../core/bytes.ts'
import { type BlockQuestion, decodeBlockQuestion, encodeBlockAnswer } from '../net/blocks/messages.ts'
import { blocksProtocol } from '../net/names.ts'
import type { Answerer, Rates } from '../net/requests.ts'
import { sleep } from '../runtime/sleep.ts'
import type { Courier } from './courier.ts'
import type { Pins } from './pins.ts'

const MB = 2 ** 20
const RATES: Rates = { peer: 512 * MB, total: 512 * MB, perRequest: 128 * 1024, perMsOfWork: 0 }
/** Blocks in memory on their way out. Beyond this many, a peer is served only one at a time. */
const MAX_SENDING = 32
/** Within the time that a peer waits for the first byte of an answer. */
const WAIT_MS = { relay: 3000, busy: 250 }

/** Answers peers' questions about blocks, from the node's own or by passing them on. */
export function blockAnswerer(
  network: string,
  pins: Pins,
  courier: Courier,
  onFault: (error: unknown) => void,
): Answerer<BlockQuestion> {
  const sending = new Map<AbortSignal, string>()

  async function serve(asked: BlockQuestion, peer: string, ended: AbortSignal): Promise<Bytes[]> {
    const [passed, asker] = [
      { ...asked, hops: asked.hops - 1 },
      { client: peer, isLocal: false },
    ]
    if (asked.isProbe) {
      const has = (await pins.has(asked.hash)) || (asked.hops > 0 && (await courier.has(passed, asker)))
      return encodeBlockAnswer(has ? 'has' : 'lacks')
    }
    if (ended.aborted || (sending.size >= MAX_SENDING && [...sending.values()].includes(peer)))
      return sleep(WAIT_MS.busy).then(() => encodeBlockAnswer('pending'))
    sending.set(ended, peer)
    ended.addEventListener('abort', () => sending.delete(ended))
    const block =
      (await pins.read(asked.hash)) ??
      (asked.hops > 0 ? await courier.get(passed, asker, WAIT_MS.relay) : null)
    return block instanceof Uint8Array ? encodeBlockAnswer('has', block) : encodeBlockAnswer(block ?? 'lacks')
  }

  return { protocol: blocksProtocol(network), rates: RATES, decode: decodeBlockQuestion, serve, onFault }
}
