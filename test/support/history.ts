import { concat, equal, toHex } from '../../src/core/bytes.ts'
import { HISTORY_ANSWER, HISTORY_QUESTION } from '../../src/net/history-messages.ts'
import { historyProtocol } from '../../src/net/names.ts'
import { decodeDelta } from '../../src/protocol/delta.ts'
import { STALL } from './test-peer.ts'

export async function all(entries) {
  const list = []
  for await (const entry of entries) list.push(entry)
  return list
}

export const textsOf = (entries) => entries.map(({ item }) => Buffer.from(item).toString())
export const placeOf = ({ epoch, deltaId, key }) => `${epoch}/${toHex(deltaId)}/${toHex(key)}`

const deltasIn = (epochs) => epochs.flatMap(({ deltas }) => deltas.map((bytes) => decodeDelta(bytes)))

const opsIn = (delta, { key, writer }) =>
  delta.ops.filter((op) => (!key || equal(op.key, key)) && (!writer || equal(delta.publicKey, writer)))

/** Where each selected op is, by going through every delta. */
export const scan = (epochs, selection) =>
  deltasIn(epochs).flatMap((delta) =>
    opsIn(delta, selection).map(({ key }) => placeOf({ epoch: delta.epoch, deltaId: delta.id, key })),
  )

/** A page's deltas, by going through every one. */
export function pageOf(epochs, query) {
  const { from, to, isBackwards, limit } = query
  const found = deltasIn(epochs).filter(
    (delta) => delta.epoch >= from && delta.epoch <= to && opsIn(delta, query).length > 0,
  )
  const edge = found.at(isBackwards ? -limit : limit - 1)?.epoch
  return found.filter(({ epoch }) => edge === undefined || (isBackwards ? epoch >= edge : epoch <= edge))
}

/** Has a test peer answer questions in a protocol of its own. `answer` resolves to bytes, or to STALL. */
export async function answering(peer, protocol, answer) {
  await peer.host.handle(protocol, async (stream) => {
    const pieces = []
    for await (const piece of stream) pieces.push(piece.subarray())
    const parts = await answer(concat(...pieces), stream)
    if (parts === STALL) return
    for (const part of [parts].flat()) stream.send(part)
    await stream.close()
  })
  return peer
}

/** Gives a test peer the history of the chain that `chainOf` returns. `change` may spoil each answer. */
export function withHistory(peer, chainOf, change = (answer, _asked) => answer) {
  peer.pages = []
  return answering(peer, historyProtocol('test'), async (bytes) => {
    const [asked, { epochs }] = [HISTORY_QUESTION.decode(bytes), chainOf()]
    peer.pages.push(asked)
    const honest = {
      deltas: pageOf(epochs, asked).map((delta) => delta.bytes),
      isLevel: !!epochs[asked.head] && equal(epochs[asked.head].transcript, asked.transcript),
      oldest: 0,
      newest: epochs.length - 1,
    }
    const answer = await change(honest, asked)
    return answer === STALL || answer instanceof Uint8Array ? answer : HISTORY_ANSWER.encode(answer)
  })
}
