import { cidIn, nameAddress } from '../client/files/reading.ts'
import { stateKey } from '../client/ops.ts'
import type { Bytes } from '../core/bytes.ts'
import { Refusal } from '../core/refusal.ts'
import type { HistoryIndex } from '../history/history-index.ts'
import { HISTORY } from '../history/service.ts'
import { MAX_EPOCH } from '../protocol/constants.ts'
import { decodeDelta } from '../protocol/delta.ts'
import { selectedOps } from '../protocol/history.ts'
import type { Problem, Service } from '../service/service.ts'
import type { SettingsOf } from '../service/setting.ts'
import type { ChainStore } from '../store/chain-store.ts'
import { BLOCK_UPKEEP } from './block-folder.ts'
import { Courier } from './courier.ts'
import { PIN_STORE } from './pin-records.ts'
import { Pins, type ResolveName } from './pins.ts'
import { fileRoutes } from './routes.ts'
import { blockAnswerer } from './serve.ts'
import type { FILES_SETTINGS } from './settings.ts'

function namesIn(index: HistoryIndex, store: ChainStore, onBehind: () => void): ResolveName {
  return async (name, writer) => {
    const query = {
      key: stateKey(nameAddress(name)),
      writer,
      from: 0,
      to: MAX_EPOCH,
      isBackwards: true,
      limit: 1,
    }
    const page = await index.page(query, (found) => found.map(({ bytes }) => decodeDelta(bytes)))
    if (!page) onBehind()
    if (page?.length) return cidIn(selectedOps(page.at(-1)!, query)[0]!.fields.aux as Bytes)
    if (!page || store.oldest === 0) return null
    const problem = `this node's history starts at epoch ${store.oldest}, and has no write to "${name}" by that writer`
    return new Refusal(
      'HISTORY_PRUNED',
      `${problem}; it will see the next one, and meanwhile you can pin the CID`,
    )
  }
}

function problemOf(pins: Pins): Problem | null {
  const failing = pins.infos.filter(({ problem }) => problem)
  if (failing.length === 0) return null
  const message = `${failing.length} of its pins cannot be completed: ${failing[0]!.problem!.message}`
  return { code: 'PINS_INCOMPLETE', message, isBlocking: false }
}

/** Keeps the files that the operator publishes or pins, and carries others' for clients and peers. */
export const FILES: Service<SettingsOf<typeof FILES_SETTINGS>, { pins: Pins }> = {
  stores: { pins: PIN_STORE },
  files: BLOCK_UPKEEP,
  async start(host) {
    const { settings, network } = host
    if (!settings.files) return null
    const index = host.running(HISTORY)?.index
    const pins: Pins = new Pins(
      host,
      settings.filesQuotaMb * 1e6,
      index ? namesIn(index, host.store, () => pins.noteNewOps()) : null,
    )
    const courier = new Courier(network.neighbours)
    host.onStop(() => pins.close())
    host.onStop(() => courier.stop())
    await pins.open()
    host.subscribe((notice) => {
      const isNews =
        notice.kind === 'advanced' && (notice.undone > 0 || notice.epochs.some(({ work }) => work > 0n))
      if (isNews || notice.kind === 'rewound') pins.noteNewOps()
    })
    await network.neighbours.answer(blockAnswerer(host.config.name, pins, courier, host.onFault))
    return {
      pins,
      routes: fileRoutes(pins, courier),
      gauges: {
        pins: ['Files and names that are pinned', () => pins.infos.length],
        files_bytes: ['Disk that published and pinned files take', () => pins.blocks.usedBytes],
      },
      problem: () => problemOf(pins),
      begin: () => pins.begin(),
    }
  },
}
