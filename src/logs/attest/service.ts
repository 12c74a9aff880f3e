import { join } from 'node:path'
import { fromHex } from '../../core/bytes.ts'
import { Refusal } from '../../core/refusal.ts'
import { ensureSecret, replaceSecret } from '../../files/secret-file.ts'
import { Alarm } from '../../runtime/alarm.ts'
import { Turns } from '../../runtime/turns.ts'
import type { Service, ServiceHost } from '../../service/service.ts'
import type { SettingsOf } from '../../service/setting.ts'
import { ANCHORING } from '../anchoring/service.ts'
import { checkAttestations } from './host/check.ts'
import { ATTEST_FORMAT, AttestationLog } from './host/log.ts'
import { attestRoutes } from './host/routes.ts'
import { reconcile } from './reconcile.ts'
import { rootDigest, type SignedRoot } from './rules/signed.ts'
import type { ATTEST_SETTINGS } from './settings.ts'

type Own = SettingsOf<typeof ATTEST_SETTINGS>

const KEY_FILE = 'attest.key'
const RECONCILE_MS = 300_000

function keepReconciled(
  attestations: AttestationLog,
  folder: string,
  { log, onFault }: ServiceHost<Own>,
): Alarm {
  const alarm = new Alarm(async (signal) => {
    try {
      const { added, broken } = await reconcile(attestations, [folder], { signal })
      for (const { problem } of broken) log.warn({ reason: problem }, 'left out a card')
      if (added.length > 0) log.info({ rows: added.length }, 'attested new cards')
    } catch (error) {
      if (signal.aborted) return Infinity
      if (!(error instanceof Refusal) || error.code.startsWith('STORE_')) throw error
      log.warn({ reason: error.message }, 'cannot reconcile the cards; trying again in five minutes')
    }
    return Date.now() + RECONCILE_MS
  }, onFault)
  alarm.set(0)
  return alarm
}

export const ATTESTATIONS: Service<Own, { log: AttestationLog }> = {
  stores: { attestations: { format: ATTEST_FORMAT, check: checkAttestations } },
  keyFiles: [KEY_FILE],
  async start(host) {
    const { settings, dataDir } = host
    if (!settings.attest) return null
    const [anchorer, keyFile] = [await host.running(ANCHORING)!.open(), join(dataDir, KEY_FILE)]
    const seed = await ensureSecret(keyFile)
    const log = await AttestationLog.open(join(dataDir, 'attestations'), seed, settings.attestIssuer)
    host.onStop(() => log.close())
    const anchoring = anchorer.use<SignedRoot>('attestations', fromHex(log.id))
    log.onGrowth = () => {
      const head = log.root
      const { tree_size: size, root_hash: root } = head
      if (size > 0) anchoring?.offer(log.id, () => ({ size, root, hash: rootDigest(head), head }))
    }
    log.onGrowth()
    if (settings.attestCards) host.onStop(keepReconciled(log, settings.attestCards, host).stop)

    // The key file changes before the log does, so after a crash in between, the next start finishes the rotation.
    const turns = new Turns()
    const rotateKey = (): Promise<void> => turns.take(() => log.useKey(replaceSecret(keyFile)))
    return {
      log,
      databases: [log.db],
      routes: attestRoutes({ log, anchoring, rotateKey }),
      gauges: { attestation_rows: ['Rows in the attestation log', () => log.root.tree_size] },
      whyUnready: () => (log.isBusy ? 'the attestation log has too many appends waiting' : null),
    }
  },
}
