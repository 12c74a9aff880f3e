import type { Libp2p } from '@libp2p/interface'
import type { Bytes } from '../core/bytes.ts'
import type { RequestFailure } from '../protocol/exchanges.ts'
import { Lanes } from '../runtime/lanes.ts'
import { type Answerer, answerWith, ask, type Question } from './requests.ts'

/** Below the 16 streams of one protocol that libp2p allows, since a stream may outlive its answer for a moment. */
const MAX_ASKED = 12

export interface Acquainted {
  /** The connected peers that may be asked. */
  peers(): string[]
  /** A peer has sent what no honest one could. */
  onLie(peer: string, reason: string): void
}

/** Questions and answers beside the chain's own, for the history and for files. Nodes and light clients both have one. */
export class Neighbours {
  readonly network: string
  readonly peers: Acquainted['peers']
  readonly onLie: Acquainted['onLie']
  readonly #host: Libp2p
  readonly #asked = new Map<string, Lanes>()

  constructor(host: Libp2p, network: string, { peers, onLie }: Acquainted) {
    this.#host = host
    this.network = network
    this.peers = peers
    this.onLie = onLie
  }

  /** Further questions to one peer wait their turn. Their askers bound their number. */
  async ask(peer: string, question: Question): Promise<Bytes | RequestFailure> {
    const lanes = this.#asked.get(peer) ?? new Lanes(MAX_ASKED)
    this.#asked.set(peer, lanes)
    const answer = await lanes.take(() => ask(this.#host, peer, question))
    if (lanes.isEmpty) this.#asked.delete(peer)
    return answer
  }

  answer<Asked>(answerer: Answerer<Asked>): Promise<void> {
    return answerWith(this.#host, answerer)
  }
}
