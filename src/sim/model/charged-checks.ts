import type { Bytes } from '../../core/bytes.ts'
import type { Checks } from '../../engine/context.ts'
import type { Declined } from '../../protocol/admission.ts'
import type { Category } from '../../protocol/constants.ts'
import type { Delta } from '../../protocol/delta.ts'
import type { OpenEpoch } from '../../protocol/epoch.ts'
import type { Bid } from '../../protocol/ticket.ts'
import { COST_MS } from './costs.ts'
import type { Hardware } from './hardware.ts'

/** The checks whose results all peers share, with one peer's main thread charged as if it had made them. */
export class ChargedChecks implements Checks {
  /** Set while the engine handles deltas that the backlog has charged for. */
  isPaid = false
  readonly #shared: Checks
  readonly #hardware: Hardware
  readonly #host: number

  constructor(shared: Checks, hardware: Hardware, host: number) {
    this.#shared = shared
    this.#hardware = hardware
    this.#host = host
  }

  appraise(bytes: Bytes, open: OpenEpoch, topic?: Category): Bid | Declined {
    if (!this.isPaid) this.#hardware.run(this.#host, COST_MS.appraisal)
    return this.#shared.appraise(bytes, open, topic)
  }

  checkSignatures(deltas: readonly Delta[]): boolean[] {
    if (!this.isPaid) this.#hardware.run(this.#host, deltas.length * COST_MS.signature)
    return this.#shared.checkSignatures(deltas)
  }

  // The rest are fields, since the engine may hand one on without its object.
  readonly isSignedBy: Checks['isSignedBy'] = (text, key, signature) => {
    this.#hardware.run(this.#host, COST_MS.signature)
    return this.#shared.isSignedBy(text, key, signature)
  }

  readonly verifyTwin: Checks['verifyTwin'] = (open, proved, twin) => {
    this.#hardware.run(this.#host, COST_MS.signature + twin.bytes.length * COST_MS.byte)
    return this.#shared.verifyTwin(open, proved, twin)
  }

  readonly readCandidate: Checks['readCandidate'] = (bytes) => this.#shared.readCandidate(bytes)

  readonly scoreOf: Checks['scoreOf'] = (header, parent) => this.#shared.scoreOf(header, parent)

  readonly readVote: Checks['readVote'] = (note) => this.#shared.readVote(note)
}
