import { Refusal } from '../../core/refusal.ts'
import type { Notice } from '../../engine/effects.ts'
import { RecentMap } from '../../runtime/recent-map.ts'

/** What has gone wrong with a light client's peers: for its warnings, and for the error when none is left. */
export class Troubles {
  readonly #peerCount: () => number
  readonly #warn: (message: string) => void
  readonly #troubles = new RecentMap<string, string>(16)
  /** Peers whose trouble is worth a warning only if a read goes on without them. */
  readonly #untold = new Set<string>()

  constructor(peerCount: () => number, warn: (message: string) => void = () => undefined) {
    this.#peerCount = peerCount
    this.#warn = warn
  }

  tell(peer: string, trouble: string): void {
    if (this.#untold.delete(peer) || this.#troubles.get(peer) !== trouble)
      this.#warn(`peer ${peer}: ${trouble}`)
    this.#troubles.set(peer, trouble)
  }

  /** A peer, or an address, cannot be asked. */
  noteAbsence(peer: string, reason: string): void {
    if (this.#troubles.has(peer)) return
    this.#troubles.set(peer, reason)
    this.#untold.add(peer)
  }

  notice(notice: Notice): void {
    switch (notice.kind) {
      case 'banned':
        this.tell(notice.peer, notice.reason)
        break
      case 'history-gone':
        this.tell(notice.peer, `its history starts at epoch ${notice.oldest}; give a later --anchor`)
        break
      case 'clock-skew':
        this.#warn(`this machine's clock is ${notice.offsetMs} ms behind its peers'`)
        break
      case 'final-rival':
        this.#warn(
          `a better chain would undo final epoch ${notice.rival.forkEpoch}; to follow it, give an anchor on it`,
        )
        break
      case 'broken-quorum':
        this.#warn(
          'the notaries have certified two chains that conflict; a third of them or more are dishonest',
        )
        break
      case 'heard':
        this.#heard(notice)
    }
  }

  #heard({ heard, unheard, onOtherChains }: Extract<Notice, { kind: 'heard' }>): void {
    for (const peer of heard) {
      if (onOtherChains.includes(peer))
        this.tell(peer, 'it holds another chain, which lost to the one that is read')
      else this.#troubles.delete(peer)
    }
    for (const peer of unheard)
      this.noteAbsence(peer, 'it is too slow or keeps failing, so reads go on without it')
    for (const peer of [...this.#untold]) {
      const trouble = this.#troubles.get(peer)
      if (trouble && heard.length < this.#peerCount()) this.tell(peer, trouble)
      this.#untold.delete(peer)
    }
  }

  explain({ code, message }: Refusal): Refusal {
    const troubles = [...this.#troubles].map(([peer, trouble]) => `${peer}: ${trouble}`)
    const details = troubles.length > 0 ? ` (${troubles.join('; ')})` : ''
    return new Refusal(code, `${message}${details}; check --peer, or add another`)
  }
}
