import { mapKey } from '../../core/bytes.ts'
import type { Rival } from '../../engine/effects.ts'
import { DEFAULT_FORK_POLICY } from '../../engine/fork-choice.ts'
import type { ChainView } from '../../protocol/chain-view.ts'
import type { Scenario } from '../scenario.ts'
import { Violation } from '../violation.ts'

/** Works out for itself which of a peer's epochs are final (J11), as an independent check on the engine. */
export class FinalityWatch {
  readonly #name: string
  readonly #window: number
  readonly #finalityMs: number
  /** For each epoch, by its transcript: when the peer first held a chain that ran past its reorg window. */
  readonly #passedMs = new Map<string, number>()

  constructor(name: string, { reorgWindow, finalityMs }: Scenario) {
    this.#name = name
    this.#window = reorgWindow === Infinity ? DEFAULT_FORK_POLICY.reorgWindow : reorgWindow
    this.#finalityMs = finalityMs
  }

  /** The peer has just stored the epochs from `fromEpoch` on. */
  stored(chain: ChainView, fromEpoch: number, nowMs: number): void {
    // An epoch that cannot turn final within any run is not worth remembering.
    if (this.#finalityMs === Infinity) return
    for (let epoch = fromEpoch; epoch <= chain.head!.epoch; epoch++) {
      const passed = chain.entry(epoch - this.#window - 1)
      const name = passed && mapKey(passed.transcript)
      if (name && !this.#passedMs.has(name)) this.#passedMs.set(name, nowMs)
    }
  }

  /** Call it when the peer refuses a better chain as undoing a final epoch. It throws if no such epoch is final. */
  check(chain: ChainView, { forkEpoch }: Rival, nowMs: number): void {
    const workBefore = chain.entry(forkEpoch - 1)?.totalWork ?? 0n
    for (let epoch = forkEpoch; epoch <= chain.head!.epoch; epoch++) {
      const entry = chain.entry(epoch)
      // A light client keeps only some entries. Without this one we cannot judge, so we let the refusal stand.
      if (!entry) return
      const passedMs = this.#passedMs.get(mapKey(entry.transcript)) ?? Infinity
      if (entry.totalWork > workBefore && nowMs - passedMs >= this.#finalityMs) return
    }
    throw new Violation(
      'finality',
      `${this.#name} refuses a better chain from epoch ${forkEpoch}, which is not final`,
    )
  }
}
