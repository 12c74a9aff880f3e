// The log as the C2SP formats show it: a checkpoint that its witnesses cosign, and tiles.
import { join } from 'node:path'
import { promisify } from 'node:util'
import { gzip } from 'node:zlib'
import * as z from 'zod'
import type { Bytes } from '../../../core/bytes.ts'
import { H } from '../../../core/hash.ts'
import { Refusal } from '../../../core/refusal.ts'
import { createSecret } from '../../../files/secret-file.ts'
import { HttpRefusal, type Route, route, sendText } from '../../../http/route.ts'
import type { RunningService, ServiceHost } from '../../../service/service.ts'
import type { SettingsOf } from '../../../service/setting.ts'
import { keyIn } from '../../../store/database.ts'
import { jsonLayout } from '../../../store/records.ts'
import { MAX_WITNESSES } from '../../c2sp/client/follow.ts'
import { Gatherer, type RemoteWitness } from '../../c2sp/host/gatherer.ts'
import { signCheckpoint } from '../../c2sp/rules/checkpoint.ts'
import { formatKey, isSameKey, signingKey, type VerifierKey } from '../../c2sp/rules/keys.ts'
import { formatPolicy } from '../../c2sp/rules/policy.ts'
import { parseTilePath, tileAt } from '../../c2sp/rules/tiles.ts'
import { parseWitness } from '../../c2sp/settings.ts'
import type { ATTEST_SETTINGS } from '../settings.ts'
import type { AttestationLog } from './log.ts'
import { BASE } from './routes.ts'

export const CHECKPOINT_KEY_FILE = 'attest-checkpoint.key'
const COSIGNED_KEY = keyIn('m', 'cosigned')
const COSIGNED = jsonLayout<string[]>("the attestation log's cosigned checkpoints")

const gzipped = promisify(gzip)

function tileRoutes(
  log: AttestationLog,
  gatherer: Gatherer,
  key: VerifierKey,
  witnesses: VerifierKey[],
): Route[] {
  const text = (name: string, summary: string, read: () => string | Promise<string>): Route =>
    route({
      method: 'GET',
      path: `${BASE}/${name}`,
      summary,
      handle: async (_, reply) => sendText(reply, await read()),
    })
  return [
    text('checkpoint', "The log's head as a signed note, with its cosignatures", () => gatherer.latest()),
    text(
      'cosigned',
      'The last checkpoint that each witness has cosigned, each followed by a blank line',
      async () => (await gatherer.settled()).map((note) => `${note}\n`).join(''),
    ),
    text('vkey', 'The verifier key of those checkpoints', () => `${formatKey(key)}\n`),
    text('policy', 'A policy of that key and a majority of its witnesses', () =>
      formatPolicy(key, witnesses),
    ),
    route({
      method: 'GET',
      path: `${BASE}/tile/*`,
      summary: 'A tile of hashes, `L/N[.p/W]`, or a bundle of entries, `entries/N[.p/W]`',
      isImmutable: true,
      params: z.object({ '*': z.string() }),
      handle({ params }, reply) {
        const tile = parseTilePath(`tile/${params['*']}`)
        if (!tile)
          throw new HttpRefusal(404, 'TILE_UNKNOWN', 'that is no path of a tile, such as tile/0/x001/234.p/5')
        if (tile.width > tileAt(log.root.tree_size, tile.level, tile.index).width)
          throw new HttpRefusal(404, 'TILE_UNKNOWN', `a log of ${log.root.tree_size} rows has no such tile`)
        const bytes = log.tile(tile)
        if (tile.level !== 'entries') return bytes
        reply.header('vary', 'Accept-Encoding, Origin')
        if (!/\bgzip\b(?!\s*;\s*q=0(\.0*)?\s*(,|$))/i.test(reply.request.headers['accept-encoding'] ?? ''))
          return bytes
        reply.header('content-encoding', 'gzip')
        return gzipped(bytes, { level: 1 })
      },
    }),
  ]
}

function witnessesIn(given: string[]): RemoteWitness[] {
  const witnesses = given.map(parseWitness)
  if (witnesses.length > MAX_WITNESSES)
    throw new Refusal('USAGE', `--attest-witness may be given ${MAX_WITNESSES} times at most`)
  const twice = witnesses.find(({ key }, i) => witnesses.findIndex((other) => isSameKey(key, other.key)) < i)
  if (twice) throw new Refusal('USAGE', `--attest-witness has the key of ${twice.key.name} twice`)
  return witnesses
}

interface Tiles extends Required<Pick<RunningService, 'routes' | 'gauges' | 'problem'>> {
  grew(): void
}

/**
 * Witnesses and policies know a log by its checkpoint key, so that outlives every rotation. It is derived from the log's
 * first signing key, since a backup that the first release's program makes has only that file.
 */
export async function startTiles(
  host: ServiceHost<SettingsOf<typeof ATTEST_SETTINGS>>,
  log: AttestationLog,
  signingSeed: Bytes,
): Promise<Tiles> {
  const witnesses = witnessesIn(host.settings.attestWitnesses)
  if (log.keys.keys.length === 1)
    createSecret(join(host.dataDir, CHECKPOINT_KEY_FILE), H('joindag/checkpoint-key', signingSeed))
  const key = signingKey('log', await host.secret(CHECKPOINT_KEY_FILE), host.settings.attestOrigin)
  const gatherer = new Gatherer(
    {
      size: () => log.root.tree_size,
      noteAt: (size) => signCheckpoint(key, { size, root: log.rootAt(size) }),
      consistency: (first, second) => log.consistency(first, second),
      saved: log.db.read(COSIGNED, COSIGNED_KEY) ?? [],
      save: (notes) => log.db.write((batch) => batch.put(COSIGNED_KEY, COSIGNED.encode(notes))),
    },
    witnesses,
    host.log,
    host.onFault,
  )
  host.onStop(() => gatherer.stop())
  return {
    grew: () => gatherer.grew(),
    routes: tileRoutes(
      log,
      gatherer,
      key,
      witnesses.map((witness) => witness.key),
    ),
    gauges: {
      attestation_witnesses_failing: [
        'Witnesses of the attestation log that do not cosign',
        () => gatherer.failures.length,
      ],
    },
    problem() {
      const [first, ...others] = gatherer.failures
      if (!first) return null
      const more = others.length > 0 ? `, nor do ${others.length} more` : ''
      const message = `the witness ${first.name} does not cosign the attestation log${more}: ${first.reason}`
      return { code: 'ATTESTATIONS_UNWITNESSED', message, isBlocking: false }
    },
  }
}
