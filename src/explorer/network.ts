// The network's clock and notaries, from the node's copy of the network file. Certificates are checked here.
import { certificateIn } from '../client/certified-proof.ts'
import type { NodeApi } from '../client/node-api.ts'
import { orNull } from '../core/refusal.ts'
import { Clock } from '../protocol/clock.ts'
import type { NotarySet } from '../protocol/notaries/set.ts'
import { Succession } from '../protocol/notaries/succession.ts'
import { type Certificate, readVote } from '../protocol/notaries/vote.ts'
import { RecentMap } from '../runtime/recent-map.ts'

interface NetworkFile {
  name: string
  epoch: number
  epochMs: number
  opensAt: string
  notaries?: string[]
  notariesFrom?: number
}

export class Network {
  readonly #node: NodeApi
  readonly #verified = new RecentMap<string, Certificate>(64)
  #clock: Clock | undefined
  /** Undefined on an open network. */
  succession: Succession | undefined

  constructor(node: NodeApi) {
    this.#node = node
  }

  async load(): Promise<void> {
    if (this.#clock) return
    const {
      name,
      epoch,
      epochMs,
      opensAt,
      notaries: keys,
      notariesFrom: from = 0,
    } = (await this.#node.json('/v1/network')) as NetworkFile
    this.succession ??= keys && new Succession(name, { keys, from })
    this.#clock = new Clock({ epoch, epochMs, opensAtMs: Date.parse(opensAt) })
  }

  get hasNotaries(): boolean {
    return this.succession !== undefined
  }

  /** When an epoch's checkpoint was due. A delta has no time of its own. */
  timeOf(epoch: number): number {
    return this.#clock!.dueAtMs(epoch)
  }

  /** The latest certificate, or the first that covers an epoch, once it is verified. Null if there is none. */
  async certificate(epoch?: number): Promise<Certificate | null> {
    const { succession } = this
    const note = succession && (await orNull('NO_CERTIFICATE', this.#node.certificate(epoch)))
    if (!note) return null
    if (!this.#verified.has(note)) {
      const vote = readVote(note)
      const handovers = succession.setOf(vote) ? [] : (await this.#node.handovers()).map(readVote)
      const certificate = certificateIn([...handovers, vote], succession)
      succession.follow(certificate)
      this.#verified.set(note, certificate)
    }
    return this.#verified.get(note)!
  }

  setOf(certificate: Certificate): NotarySet {
    return this.succession!.setOf(certificate)!
  }

  describe(certificate: Certificate): string {
    const [signed, all] = [certificate.signatures.size, this.setOf(certificate).keys.length]
    return `This browser checked that ${signed} of the ${all} notaries certified epoch ${certificate.decision.anchor.epoch}.`
  }
}
