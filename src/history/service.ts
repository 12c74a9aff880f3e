import { join } from 'node:path'
import { equal, NO_BYTES } from '../core/bytes.ts'
import {
  HISTORY_ANSWER,
  HISTORY_QUESTION,
  type HistoryAnswer,
  type HistoryQuestion,
} from '../net/history-messages.ts'
import { historyProtocol } from '../net/names.ts'
import { CHAIN_RATES } from '../net/requests.ts'
import { Alarm } from '../runtime/alarm.ts'
import type { Problem, Service } from '../service/service.ts'
import type { SettingsOf } from '../service/setting.ts'
import type { ChainStore } from '../store/chain-store.ts'
import { checkHistory, HISTORY_FORMAT, HistoryIndex } from './history-index.ts'
import { historyRoutes } from './routes.ts'
import type { HISTORY_SETTINGS } from './settings.ts'

/** An index that is this far behind the head is said to be building. */
const BUILDING_EPOCHS = 256

async function answerTo(
  asked: HistoryQuestion,
  index: HistoryIndex,
  store: ChainStore,
): Promise<HistoryAnswer> {
  const answer = await index.page(asked, (deltas) => ({
    deltas: deltas.map(({ bytes }) => bytes),
    isLevel: equal(store.entry(asked.head)?.transcript ?? NO_BYTES, asked.transcript),
    oldest: store.oldest,
    newest: store.head?.epoch ?? -1,
  }))
  return answer ?? { deltas: [], isLevel: false, oldest: store.oldest, newest: -1 }
}

/** Every included op, by key and by writer. Its store holds nothing that the chain does not, so it is never repaired, only built again. */
export const HISTORY: Service<SettingsOf<typeof HISTORY_SETTINGS>, { index: HistoryIndex }> = {
  stores: { history: { format: HISTORY_FORMAT, check: checkHistory, rebuild: async () => undefined } },
  async start(host) {
    const { settings, dataDir, store, network, onFault } = host
    if (!settings.history) return null
    const index = await HistoryIndex.open(join(dataDir, 'history'), store)
    host.onStop(() => index.db.close())
    await host.keep(index.db)
    const indexing = new Alarm(async () => ((await index.step()) ? 0 : Infinity), onFault)
    host.onStop(indexing.stop)
    host.subscribe(({ kind }) => (kind === 'advanced' || kind === 'rewound') && indexing.set(0))
    await network.neighbours.answer({
      protocol: historyProtocol(host.config.name),
      rates: CHAIN_RATES,
      decode: HISTORY_QUESTION.decode,
      serve: async (asked) => [HISTORY_ANSWER.encode(await answerTo(asked, index, store))],
      onFault,
    })
    const epochsBehind = (): number => Math.max(0, (store.head?.epoch ?? -1) + 1 - index.behindFrom)
    const building = (): Problem => ({
      code: 'HISTORY_BUILDING',
      message: `the history is being indexed, with ${epochsBehind()} epochs to go; it needs no help`,
      isBlocking: false,
    })
    return {
      index,
      routes: historyRoutes(index, host),
      gauges: { history_epochs_behind: ['Epochs that the history has yet to index', epochsBehind] },
      problem: () => (epochsBehind() > BUILDING_EPOCHS ? building() : null),
      begin: () => indexing.set(0),
    }
  },
}
