import { join } from 'node:path'
import { type Bytes, equal, textOf, utf8 } from '../../core/bytes.ts'
import { Refusal } from '../../core/refusal.ts'
import { type Route, route, sendText } from '../../http/route.ts'
import type { Problem, Service } from '../../service/service.ts'
import type { SettingsOf } from '../../service/setting.ts'
import { Database } from '../../store/database.ts'
import { restoredMark, unmarkRestored } from '../../store/restored.ts'
import { WITNESS_INFO } from './client/answers.ts'
import { WITNESS_STORE, Witness } from './host/witness.ts'
import { MAX_NOTE_BYTES, readCheckpoint } from './rules/checkpoint.ts'
import { formatKey, signingKey } from './rules/keys.ts'
import { parseWitnessedLog, WITNESS_FILES, type WITNESS_SETTINGS } from './settings.ts'

const BASE = '/v1/witness'

const RESTORED: Problem = {
  code: 'WITNESS_RESTORED',
  message:
    'the witness comes from a backup or a repair, and may have cosigned later checkpoints, so it cosigns nothing; run "joindag db accept-loss" to go on from here',
  isBlocking: true,
}

const forked = (origin: string): Problem => ({
  code: 'WITNESS_FORK',
  message: `the log ${origin} has signed two histories; "joindag witness status --json" has both checkpoints`,
  isBlocking: false,
})

function witnessRoutes(witness: Witness, vkey: string): Route[] {
  return [
    route({
      method: 'POST',
      path: `${BASE}/add-checkpoint`,
      summary: "Cosigns a log's checkpoint if it extends the last one (c2sp.org/tlog-witness)",
      maxRawBytes: MAX_NOTE_BYTES,
      async handle({ body }: { body: Bytes }, reply) {
        const text = textOf(body)
        if (!equal(utf8(text), body)) throw new Refusal('BAD_REQUEST', 'the body must be UTF-8')
        const outcome = await witness.add(text)
        if ('line' in outcome) sendText(reply, outcome.line)
        // As bytes, so that no charset is added to a type that clients compare whole.
        else
          reply
            .code(409)
            .type('text/x.tlog.size')
            .send(utf8(`${outcome.size}\n`))
      },
    }),
    route({
      method: 'GET',
      path: `${BASE}/vkey`,
      summary: "The witness's verifier key, as text",
      handle: (_, reply) => sendText(reply, `${vkey}\n`),
    }),
    route({
      method: 'GET',
      path: BASE,
      summary: "The witness's key, and the last checkpoint that it has cosigned for each log",
      answer: WITNESS_INFO,
      handle: () => ({
        vkey,
        logs: witness.origins.map((origin) => {
          const { note = null, fork = null } = witness.held(origin) ?? {}
          return { origin, size: note === null ? null : readCheckpoint(note).size, checkpoint: note, fork }
        }),
      }),
    }),
  ]
}

/** Cosigns the checkpoints of the C2SP logs that the operator names, ours or anyone's. */
export const WITNESS: Service<SettingsOf<typeof WITNESS_SETTINGS>, { db: Database }> = {
  stores: { [WITNESS_FILES.store]: WITNESS_STORE },
  keyFiles: [WITNESS_FILES.key],
  async start(host) {
    const { witnessLogs, witnessName } = host.settings
    if (witnessLogs.length === 0) return null
    const key = signingKey('witness', await host.secret(WITNESS_FILES.key), witnessName)
    const db = await Database.open(join(host.dataDir, WITNESS_FILES.store), WITNESS_STORE.format)
    host.onStop(() => db.close())
    await host.keep(db)
    const witness = new Witness(db, key, witnessLogs.map(parseWitnessedLog), host.now)
    const forks = witness.origins.filter((origin) => witness.held(origin)?.fork)
    witness.onFork = (origin) => void forks.push(origin)
    const vkey = formatKey(key)
    return {
      db,
      routes: witnessRoutes(witness, vkey),
      logged: { witness: vkey },
      gauges: { witness_forks: ['Witnessed logs that have signed two histories', () => forks.length] },
      problem: () => (restoredMark(db) ? RESTORED : forks[0] ? forked(forks[0]) : null),
      acceptLoss: async () => (restoredMark(db) ? db.write(unmarkRestored).then(() => 'witness') : null),
    }
  },
}
