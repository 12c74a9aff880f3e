import type { Anchorer } from '../anchoring/anchorer.ts'
import { AttestationLog } from '../attest/host/log.ts'
import type { Served } from '../attest/host/routes.ts'
import { reconcile } from '../attest/reconcile.ts'
import { rootDigest, type SignedRoot } from '../attest/rules/signed.ts'
import { Alarm } from '../core/alarm.ts'
import { fromHex } from '../core/bytes.ts'
import { Refusal } from '../core/refusal.ts'
import { Turns } from '../core/turns.ts'
import { dataFiles } from '../files/data-dir.ts'
import { ensureSecret, replaceSecret } from '../files/secret-file.ts'
import type { PeerSetup } from './peer.ts'

const RECONCILE_MS = 300_000

function keepReconciled(
  attestations: AttestationLog,
  folder: string,
  { log, onFault }: PeerSetup,
): () => Promise<void> {
  const stopped = new AbortController()
  const alarm = new Alarm(async () => {
    try {
      const { added, broken } = await reconcile(attestations, [folder], { signal: stopped.signal })
      for (const { problem } of broken) log.warn({ reason: problem }, 'left out a card')
      if (added.length > 0) log.info({ rows: added.length }, 'attested new cards')
    } catch (error) {
      if (stopped.signal.aborted) return Infinity
      if (!(error instanceof Refusal) || error.code.startsWith('STORE_')) throw error
      log.warn({ reason: error.message }, 'cannot reconcile the cards; trying again in five minutes')
    }
    return Date.now() + RECONCILE_MS
  }, onFault)
  alarm.set(0)
  return () => {
    stopped.abort()
    return alarm.stop()
  }
}

/** Each part adds its own stop to `started`. */
export async function startAttestations(
  setup: PeerSetup,
  anchorer: Anchorer,
  started: (() => unknown)[],
): Promise<Served> {
  const { settings } = setup
  const files = dataFiles(settings.dataDir!)
  const log = await AttestationLog.open(
    files.attestations,
    await ensureSecret(files.attestKey),
    settings.attestIssuer,
  )
  started.push(() => log.close())
  const anchoring = anchorer.use<SignedRoot>('attestations', fromHex(log.id))
  log.onGrowth = () => {
    const head = log.root
    if (head.tree_size === 0) return
    anchoring?.offer(log.id, () => ({
      size: head.tree_size,
      root: head.root_hash,
      hash: rootDigest(head),
      head,
    }))
  }
  log.onGrowth()
  if (settings.attestCards) started.push(keepReconciled(log, settings.attestCards, setup))

  // The file changes first. After a crash between the two, the next start finds the new key there.
  const turns = new Turns()
  return { log, anchoring, rotateKey: () => turns.take(() => log.useKey(replaceSecret(files.attestKey))) }
}
