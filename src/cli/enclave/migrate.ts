import { mkdir } from 'node:fs/promises'
import { join } from 'node:path'
import type { Command } from 'commander'
import { codeOf, Refusal } from '../../core/refusal.ts'
import { readLogFile } from '../../logs/enclave/audit/log-file.ts'
import { EnclaveNode } from '../../logs/enclave/client/enclave-node.ts'
import { EnclaveLink } from '../../logs/enclave/client/link.ts'
import type { Registry } from '../../logs/enclave/client/registry.ts'
import { type LogPiece, wholeLog } from '../../logs/enclave/client/whole-log.ts'
import { type Move, moveEnclave } from '../../logs/enclave/overlay/move.ts'
import { createIdentity, type Identity } from '../../logs/enclave/rules/identity.ts'
import { EnclaveStore } from '../../logs/enclave/store/enclave-store.ts'
import type { Hex } from '../../runtime/shapes.ts'
import { removeStore } from '../../store/level/open.ts'
import { interrupted } from '../interrupt.ts'
import { configDir } from '../options.ts'
import { count, note, ProgressLine, report } from '../output.ts'
import {
  addressOption,
  type EnclaveOptions,
  hexGiven,
  linkOf,
  loadIdentity,
  registryOf,
  savedHeads,
  subcommand,
} from './access.ts'

interface Options extends EnclaveOptions {
  to: string
  file?: string
  force?: boolean
  acceptLoss?: boolean
}

/** Reads an exported log, and refuses one that ends before the last head that the Owner saw, as for a node. */
async function* checkedFile(path: string, id: Hex): AsyncGenerator<LogPiece> {
  const seen = (await savedHeads.load(id))?.sth.ts ?? 0
  for await (const piece of readLogFile(path)) {
    if ('head' in piece && piece.head.sth.ts < seen)
      throw new Refusal('HEAD_ROLLED_BACK', `${path} ends before the last head that you saw`)
    yield piece
  }
}

async function sourceOf(
  id: Hex,
  owner: Identity,
  options: Options,
  registry: Registry | undefined,
  signal: AbortSignal,
): Promise<Pick<Move, 'read' | 'from'>> {
  const { file, force, acceptLoss } = options
  if (file) return { read: () => (acceptLoss ? readLogFile(file) : checkedFile(file, id)), from: null }
  const listed =
    registry && !options.node && !force ? (await registry.resolve(id)).node.endpoints[0]?.uri : undefined
  const link = await linkOf(options, listed ?? options.node, signal)
  const enclave = new EnclaveNode(link, acceptLoss ? undefined : savedHeads).open(id, owner)
  // A Registry accepts a Migrate only from the Owner on its record, so a new Owner must register first.
  const [transfer] = registry ? await enclave.query({ type: 'Transfer_Owner', limit: 1 }, { signal }) : []
  if (transfer)
    await registry!.register(enclave, owner, { signal: AbortSignal.timeout(30_000) }).catch((error) => {
      note(`Could not first put you on record as the Owner: ${error.message}`)
    })
  return {
    read: (from) => wholeLog(enclave, from, signal),
    from: force ? null : new EnclaveLink(link, id, owner),
  }
}

async function migrate(
  id: Hex,
  options: Options,
  signal: AbortSignal,
): Promise<{ sequencer: Hex; events: number }> {
  const owner = await loadIdentity(options)
  const target = await linkOf(options, options.to, signal)
  const registry = options.registry ? await registryOf(options, signal) : undefined
  const source = await sourceOf(id, owner, options, registry, signal)
  const dir = join(configDir(), 'enclave-moves', id)
  await mkdir(dir, { recursive: true, mode: 0o700 })
  const copy = await EnclaveStore.openCopy(dir, createIdentity())
  const progress = new ProgressLine()
  let isWorthKeeping = false
  try {
    const events = await moveEnclave({
      ...source,
      copy,
      to: new EnclaveLink(target, id, owner),
      signal,
      onProgress: (step, seq) => progress.show(step, `: event ${seq}`),
    })
    const moved = new EnclaveNode(target, options.acceptLoss ? undefined : savedHeads).open(id, owner)
    await savedHeads.save(id, await moved.head({ signal }))
    await registry?.register(moved, owner, { signal })
    return { sequencer: target.key, events }
  } catch (error) {
    isWorthKeeping = !['INVALID_LOG', 'UNAUTHORIZED', 'HEAD_ROLLED_BACK'].includes(codeOf(error) as string)
    throw error
  } finally {
    progress.clear()
    await copy.close()
    if (!isWorthKeeping) await removeStore(dir)
  }
}

export function defineMigrate(parent: Command): void {
  subcommand(
    parent,
    'migrate <enclave>',
    'move an enclave that you own from --node to another; if it is cut off, the same command goes on',
    'migrate "$ID" --to 127.0.0.1:7801 --registry 127.0.0.1:7800',
    'migrate "$ID" --force --node replica:7800 --to replica:7800',
  )
    .addOption(addressOption('--to', 'the new sequencer').makeOptionMandatory())
    .option('--force', 'take it over without its sequencer: --node is a replica, or --file an export')
    .option('--file <file>', 'with --force, the log as "enclave export" wrote it')
    .option('--accept-loss', 'with --force, go on even if the source lacks events that you have seen')
    .action(async (given: string, options: Options) => {
      if (!options.force && (options.file || options.acceptLoss))
        throw new Refusal('USAGE', '--file and --accept-loss are for a takeover; add --force')
      const [enclave, signal] = [hexGiven("the enclave's id", given), interrupted()]
      const moved = await migrate(enclave, options, signal).catch((error) => {
        if (signal.aborted)
          throw new Refusal('INTERRUPTED', 'the move was stopped; the same command goes on with it')
        if (codeOf(error) !== 'HEAD_ROLLED_BACK' || !options.force) throw error
        throw new Refusal(error.code, `${error.message}; find a fuller copy, or give --accept-loss`)
      })
      report(options, { enclave, ...moved }, ({ sequencer, events }) => [
        `Node ${sequencer} now sequences the enclave, with ${count(events, 'event')}.`,
      ])
    })
}
