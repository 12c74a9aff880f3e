// Sync over libp2p. A device's key is its peer id, so Noise proves who is at the other end.

import { Refusal } from '../../../core/refusal.ts'
import { Turns } from '../../../runtime/turns.ts'
import { startLoneHost } from '../../../transports/lone-host.ts'
import { Device, deviceSeed } from '../device.ts'
import { Session, type Synced } from './session.ts'
import { MAX_FRAME_BYTES, PROTOCOL, Wire } from './wire.ts'

/** Devices that wait while another syncs. */
const MAX_WAITING = 16

/** Runs a sync. The other device is told why it failed only if the fault was its own. */
async function converse(wire: Wire, work: () => Promise<Synced>): Promise<Synced> {
  try {
    const synced = await work()
    await wire.end()
    return synced
  } catch (error) {
    const isTold =
      error instanceof Refusal && ['NOT_IN_MESH', 'MALFORMED', 'CONTENT_DIFFERS'].includes(error.code)
    await wire.end(isTold ? error.message : undefined)
    throw error
  }
}

export async function syncWith(device: Device, address: string): Promise<Synced> {
  device.grant()
  const host = await startLoneHost({ seed: device.seed, peers: [address] })
  try {
    const wire = new Wire(await host.streams.open(address, PROTOCOL, MAX_FRAME_BYTES))
    return await converse(wire, () => new Session(device, wire).run(null))
  } finally {
    await host.stop()
  }
}

export interface Listener {
  /** Multiaddrs for other devices to sync with. */
  addresses: string[]
  stop(): Promise<void>
}

/** Answers one device at a time. It has the mesh open only meanwhile, so other programs can use it in between. */
export async function listenForSync(
  dataDir: string,
  { listen, onSync }: { listen: string[]; onSync?(outcome: Synced | Error): void },
): Promise<Listener> {
  const host = await startLoneHost({ seed: await deviceSeed(dataDir), listen })
  const turns = new Turns()
  let waiting = 0

  async function answer(wire: Wire): Promise<Synced> {
    const heard = await wire.take('credentials')
    return turns.take(async () => {
      const device = await Device.open(dataDir)
      return new Session(device, wire).run(heard).finally(() => device.close())
    })
  }

  await host.streams.serve(PROTOCOL, MAX_FRAME_BYTES, async (frames) => {
    if (waiting >= MAX_WAITING) return frames.abort()
    waiting++
    const wire = new Wire(frames)
    const outcome = await converse(wire, () => answer(wire)).catch((error: Error) => error)
    waiting--
    onSync?.(outcome)
  })
  return {
    addresses: host.streams.addresses,
    async stop() {
      await host.stop()
      await turns.idle()
    },
  }
}
