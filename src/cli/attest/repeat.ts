// What `attest monitor` and `attest export --tiles` share: running once, or again and again through outages.
import type { Option } from 'commander'
import { isOutage } from '../../client/outage.ts'
import { codeOf, type Refusal } from '../../core/refusal.ts'
import { sleep } from '../../runtime/sleep.ts'
import { untilInterrupted } from '../interrupt.ts'
import { noteOutage } from '../output.ts'
import { wholeOption } from '../whole-option.ts'

type Work = (signal?: AbortSignal) => Promise<void>

export const everyOption = (help: string): Option => wholeOption('--every <seconds>', help, 1, 86_400)

export const isUnchecked = (error: unknown): error is Refusal =>
  isOutage(error) || codeOf(error) === 'NO_ATTESTATION_LOG'

async function keepOn(work: Work, seconds: number, signal: AbortSignal): Promise<void> {
  for (let isDown = false; ; await sleep(1000 * seconds, signal)) {
    try {
      await work(signal)
      if (isDown) noteOutage(null)
      isDown = false
    } catch (error) {
      // Witnesses have outages too.
      if (!isUnchecked(error) && codeOf(error) !== 'NOT_COSIGNED') throw error
      noteOutage(error as Refusal)
      isDown = true
    }
  }
}

/** Ctrl-C is how repeating ends well. A single run that it cuts short has not succeeded. */
export const repeat = (work: Work, seconds: number | undefined): Promise<void> =>
  seconds ? untilInterrupted((signal) => keepOn(work, seconds, signal)) : work()
