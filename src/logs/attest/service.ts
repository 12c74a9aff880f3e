import { join } from 'node:path'
import { fromHex } from '../../core/bytes.ts'
import { Refusal } from '../../core/refusal.ts'
import { replaceSecret } from '../../files/secret-file.ts'
import { Alarm } from '../../runtime/alarm.ts'
import { steadyMs } from '../../runtime/steady-clock.ts'
import { Turns } from '../../runtime/turns.ts'
import type { Problem, Service, ServiceHost } from '../../service/service.ts'
import type { SettingsOf } from '../../service/setting.ts'
import { watchRestore } from '../anchoring/restore.ts'
import { ANCHORING } from '../anchoring/service.ts'
import { checkAttestations } from './host/check.ts'
import { ATTEST_FORMAT, AttestationLog, KEY, STATE } from './host/log.ts'
import { rebuildAttestations } from './host/rebuild.ts'
import { attestRoutes } from './host/routes.ts'
import { CHECKPOINT_KEY_FILE, startTiles } from './host/tiles.ts'
import { reconcile } from './reconcile.ts'
import { rootDigest, type SignedRoot } from './rules/signed.ts'
import type { ATTEST_SETTINGS } from './settings.ts'

type Own = SettingsOf<typeof ATTEST_SETTINGS>

const KEY_FILE = 'attest.key'
/** How often a restored log is looked at, to see whether it may take cards again. */
const RESTORED_WAIT_MS = 1000
const RECONCILE_MS = 300_000
const BUSY: Problem = {
  code: 'ATTESTATIONS_BUSY',
  message: 'the attestation log has too many appends waiting',
  isBlocking: true,
}

function keepReconciled(
  attestations: AttestationLog,
  folder: string,
  { log, onFault }: ServiceHost<Own>,
): Alarm {
  const alarm = new Alarm(async (signal) => {
    if (attestations.restored) return steadyMs() + RESTORED_WAIT_MS
    try {
      const { added, broken } = await reconcile(attestations, [folder], { signal })
      for (const { problem } of broken) log.warn({ reason: problem }, 'left out a card')
      if (added.length > 0) log.info({ rows: added.length }, 'attested new cards')
    } catch (error) {
      if (signal.aborted) return Infinity
      if (!(error instanceof Refusal) || error.code.startsWith('STORE_')) throw error
      log.warn({ reason: error.message }, 'cannot reconcile the cards; trying again in five minutes')
    }
    return steadyMs() + RECONCILE_MS
  }, onFault)
  alarm.set(0)
  return alarm
}

export const ATTESTATIONS: Service<Own, { log: AttestationLog }> = {
  stores: {
    attestations: {
      format: ATTEST_FORMAT,
      check: checkAttestations,
      sizeOf: (db) => db.read(STATE, KEY.state)?.root.tree_size ?? 0,
      rebuild: (remains, fresh, dataDir) => rebuildAttestations(remains, fresh, join(dataDir, KEY_FILE)),
    },
  },
  keyFiles: [KEY_FILE, CHECKPOINT_KEY_FILE],
  async start(host) {
    const { settings, dataDir } = host
    if (!settings.attest) return null
    const [anchorer, keyFile] = [await host.running(ANCHORING)!.open(), join(dataDir, KEY_FILE)]
    const seed = await host.secret(KEY_FILE)
    const log = await AttestationLog.open(
      join(dataDir, 'attestations'),
      seed,
      settings.attestIssuer,
      host.now,
    )
    host.onStop(() => log.close())
    await host.keep(log.db)
    const warming = new Alarm((signal) => log.warm(signal).then(() => Infinity), host.onFault)
    host.onStop(warming.stop)
    const anchoring = anchorer.use<SignedRoot>('attestations', fromHex(log.id))
    const tiles = await startTiles(host, log, seed)
    log.onGrowth = () => {
      tiles.grew()
      const head = log.root
      const { tree_size: size, root_hash: root } = head
      if (size > 0 && !log.restored)
        anchoring?.offer(log.id, () => ({ size, root, hash: rootDigest(head), head }))
    }
    log.onGrowth()
    if (settings.attestCards) host.onStop(keepReconciled(log, settings.attestCards, host).stop)

    // The key file changes before the log does, so after a crash in between, the next start finishes the rotation.
    const turns = new Turns()
    const rotateKey = (): Promise<void> =>
      turns.take(async () => {
        log.refuseIfRestored()
        replaceSecret(keyFile)
        await log.useKey(await host.secret(KEY_FILE))
      })
    const restore = watchRestore(host, {
      kind: 'attestations',
      name: fromHex(log.id),
      anchoring,
      mark: () => log.restored,
      release: () => log.release(),
    })
    return {
      log,
      begin: () => warming.set(0),
      acceptLoss: restore.acceptLoss,
      routes: [...attestRoutes({ log, anchoring, rotateKey }), ...tiles.routes],
      gauges: {
        attestation_rows: ['Rows in the attestation log', () => log.root.tree_size],
        ...tiles.gauges,
      },
      problem: () => (log.isBusy ? BUSY : (restore.problem() ?? tiles.problem())),
    }
  },
}
