import { firstWhere } from '../core/search.ts'
import type { Context } from './context.ts'
import { isRunning } from './tasks.ts'

/** Prunes all but the latest `retainEpochs`, and spares any epoch that fork choice may still need as a parent. */
export function prune({ tasks, chain, certificates }: Context, retainEpochs: number): void {
  const { choice, view } = chain
  const limit = chain.open.epoch - retainEpochs
  if (limit <= view.oldest || isRunning(chain.writing) || !choice.isAnchored) return
  // A peer that starts by snapshot at our latest certificate needs that epoch's parent too.
  const needsParent = (epoch: number): boolean =>
    epoch === certificates.finalEpoch || choice.mayChange(epoch, tasks.nowMs)
  if (needsParent(view.oldest + 1)) return
  const keepFrom = firstWhere(view.oldest + 1, limit, (epoch) => needsParent(epoch + 1))
  chain.writing = tasks.call('prune', { keepFrom })
}
