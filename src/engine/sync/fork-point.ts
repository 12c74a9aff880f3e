import { equal } from '../../core/bytes.ts'
import { GENESIS } from '../../protocol/epoch.ts'
import { type Holding, MAX_MARKS } from '../../protocol/exchanges.ts'
import type { Chain } from '../chain.ts'
import type { Task } from '../tasks.ts'
import type { Round } from './round.ts'

export interface ForkPoint {
  /** The epoch after the last that both chains are known to share. */
  epoch: number
  /** The peer's own count of work before that epoch. */
  workBefore: bigint
  /** False if one chain merely extends the other. */
  differs: boolean
}

/** `top`, then ever further back to `bottom`: most forks are shallow. */
export function backwards(bottom: number, top: number): number[] {
  const epochs = [bottom]
  for (let back = 0; top - back > bottom; back = back * 2 || 1) epochs.push(top - back)
  return epochs.sort((a, b) => a - b)
}

function evenly(bottom: number, top: number): number[] {
  const count = Math.min(MAX_MARKS, top - bottom + 1)
  return Array.from({ length: count }, (_, i) => bottom + Math.floor((i * (top - bottom + 1)) / count))
}

/** It is `gone` if the fork is before what one of us retains. */
export function* findForkPoint(
  chain: Chain,
  round: Round,
  { tip, oldest }: Holding,
): Task<ForkPoint | 'gone' | 'failed' | 'overtaken'> {
  const bottom = Math.max(chain.view.oldest, oldest)
  const top = Math.min(chain.open.epoch - 1, tip!.epoch)
  let agreed = { epoch: bottom - 1, totalWork: 0n, transcript: GENESIS.prevTranscript }
  let differsAt = top + 1

  for (let pick = backwards; differsAt - agreed.epoch > 1; pick = evenly) {
    const picked = pick(agreed.epoch + 1, differsAt - 1).map(
      (epoch) => chain.view.entryFrom(epoch)?.epoch ?? epoch,
    )
    const epochs = [...new Set(picked)].filter((epoch) => epoch < differsAt)
    if (epochs.length === 0) break
    const answer = yield* round.ask({ type: 'marks', epochs })
    if (answer?.marks.length !== epochs.length) return 'failed'
    for (const [i, epoch] of epochs.entries()) {
      const mark = answer.marks[i]
      const ours = chain.view.entry(epoch)
      // Either chain may have been pruned since we began. The epoch asked about is then out of reach.
      if (!mark || !ours) {
        if (agreed.epoch < bottom && i < epochs.length - 1) continue
        return mark ? 'overtaken' : 'failed'
      }
      if (!equal(mark.transcript, ours.transcript)) {
        differsAt = epoch
        break
      }
      agreed = { epoch, ...mark }
    }
  }
  if (bottom > 0 && agreed.epoch < bottom) return 'gone'
  if (!chain.buildsOn({ epoch: agreed.epoch + 1, prevTranscript: agreed.transcript })) return 'overtaken'
  return { epoch: agreed.epoch + 1, workBefore: agreed.totalWork, differs: differsAt <= top }
}
