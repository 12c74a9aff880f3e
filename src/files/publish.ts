import { hashOf } from '../client/files/nodes.ts'
import type { NodeApi, PinInfo } from '../client/node-api.ts'
import { codeOf, Refusal } from '../core/refusal.ts'
import { sleep } from '../runtime/sleep.ts'
import { steadyMs } from '../runtime/steady-clock.ts'
import { Turns } from '../runtime/turns.ts'
import { type Importing, importTree, survey } from './import-tree.ts'

/** The node is first asked whether it has a block of this size, so that a publish that was cut off resumes. */
const LARGE_BYTES = 64 * 1024
const QUICK_BYTES_PER_MS = 4000
const LOOK_MS = 100

export interface Transfer {
  /** Called as the bytes are done. `total` is the publisher's claim, and may be a little high. */
  onProgress?(bytes: number, total: number): void
}

export interface PublishOptions extends Transfer {
  /** Also publish what has a name that starts with a dot. */
  hidden?: boolean
  /** Shown beside the CID in the node's list of pins. */
  label?: string
}

export interface Published {
  cid: string
  files: number
  bytes: number
  /** How many names start with a dot, and were left out. */
  hidden: number
}

/** Waits until the node holds all of a pin. It throws if the node has given up for now. */
export async function waitForPin(node: NodeApi, first: PinInfo, { onProgress }: Transfer): Promise<PinInfo> {
  for (
    let pin: PinInfo | undefined = first;
    ;
    pin = (await node.pins()).pins.find(({ id }) => id === first.id)
  ) {
    if (!pin) throw new Refusal('PIN_UNKNOWN', 'the pin has been removed meanwhile')
    if (pin.problem)
      throw new Refusal(pin.problem.code, `${pin.problem.message} (the pin stays, and the node keeps trying)`)
    if (pin.state === 'kept') return pin
    onProgress?.(pin.bytes, pin.totalBytes)
    await sleep(LOOK_MS, node.signal)
  }
}

/** Large blocks go one at a time until one has gone quickly. Side by side on a slow link, each would time out. */
function uploaderTo(node: NodeApi): Importing['put'] {
  const turns = new Turns()
  let isQuick = false
  return async (cid, block) => {
    const api = node.until(node.signal && AbortSignal.any([node.signal]))
    if (block.length < LARGE_BYTES) return api.addBlock(block)
    if (await api.claimBlock(hashOf(cid))) return
    const wasSent = await turns.take(async () => {
      if (isQuick) return false
      const sinceMs = steadyMs()
      await api.addBlock(block)
      isQuick = block.length / (steadyMs() - sinceMs) > QUICK_BYTES_PER_MS
      return true
    })
    if (!wasSent) await api.addBlock(block)
  }
}

/** Stores a file or folder on a node, which then keeps it and serves it to its peers. */
export async function publish(node: NodeApi, path: string, options: PublishOptions = {}): Promise<Published> {
  const { root, files, bytes, hidden } = await survey(path, options.hidden ?? false)
  const before = await node.pins() // A node that is not there is reported before anything is read.
  async function store(): Promise<Published> {
    let done = 0
    const cid = await importTree(root, {
      put: uploaderTo(node),
      onRead(length) {
        done += length
        options.onProgress?.(done, bytes)
      },
    })
    await waitForPin(node, await node.addPin({ cid: cid.toString(), label: options.label }), {})
    return { cid: cid.toString(), files, bytes, hidden }
  }
  // An upload that passes the quota has the node drop every block that no pin holds yet. That may have made room
  // for this tree, or, if the upload was another's, have taken some of its blocks.
  return store().catch(async (error) => {
    if (codeOf(error) === 'BLOCK_UNKNOWN') return store()
    if (codeOf(error) !== 'OVER_QUOTA') throw error
    const { usedBytes, quotaBytes } = await node.pins()
    if (usedBytes >= before.usedBytes || usedBytes + bytes > (quotaBytes ?? Infinity)) throw error
    return store()
  })
}
