import { signatures } from '../../dist/core/crypto/select.js'
import { DeltaBuffer } from '../../dist/engine/buffer.js'
import { admit } from '../../dist/protocol/admission.js'
import { deltaMessage, withoutSignature } from '../../dist/protocol/delta.js'
import { GENESIS } from '../../dist/protocol/epoch.js'
import { alternate, ratioRow, timeMs } from '../measure.js'
import { Workload } from '../workload.js'

const REPEATS = 20
export const OPEN = { ...GENESIS, thresholds: [0, 0, 0] }

/** Microseconds for each item, when `work` takes all of them. */
const each = (items, work) => async () => {
  const ms = await timeMs(() => {
    for (let i = 0; i < REPEATS; i++) work(items)
  })
  return (1000 * ms) / (REPEATS * items.length)
}

/** Admits deltas to an empty buffer, as a node does, and fails unless each has the outcome expected. */
export const admitting = (deltas, open, expected = 'accept') =>
  each(deltas, (all) => {
    const buffer = new DeltaBuffer()
    for (const { bytes } of all) {
      const admission = admit(bytes, open, buffer)
      if ((admission.code ?? admission.verdict) !== expected)
        throw new Error(`not ${expected}: ${admission.message}`)
      if (admission.bid) buffer.add(admission.bid)
    }
  })

export async function run() {
  const rows = []
  for (const opsPerDelta of [1, 8]) {
    const deltas = new Workload().deltas(OPEN, { opsPerDelta })
    const checks = deltas.map((delta) => [{ ...delta, message: deltaMessage(withoutSignature(delta.bytes)) }])
    const checking = each(checks, (all) => all.map((check) => signatures.current.verify(check)))
    const refusing = admitting(deltas, { ...OPEN, thresholds: [32, 32, 32] }, 'INSUFFICIENT_WORK')
    const [bare, valid, lazy] = await alternate(15, [checking, admitting(deltas, OPEN), refusing], 5)
    const size = opsPerDelta === 1 ? '1 op' : `${opsPerDelta} ops`
    rows.push(
      ratioRow(`Admit a valid delta of ${size}`, 'µs', ['admission', valid], ['signature', bare], {
        atMost: 1.5,
      }),
      ratioRow(`Refuse an under-worked delta of ${size}`, 'µs', ['refusal', lazy], ['signature', bare], {
        atMost: 0.2,
      }),
    )
  }
  return rows
}
