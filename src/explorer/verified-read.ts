import type { ReadOptions } from '../client/client.ts'
import { isOutage } from '../client/outage.ts'
import { type Bytes, equal, toHex } from '../core/bytes.ts'
import { codeOf, Refusal } from '../core/refusal.ts'
import { GENESIS, openAfter } from '../protocol/epoch.ts'
import { type Child, download, facts, failure, fieldList, h, quiet } from './dom.ts'
import type { Tools } from './view.ts'

/** Like an outage, these mean that there was nothing to check, not that a check failed. */
const NO_ANSWER = ['EPOCH_UNKNOWN', 'EPOCH_PRUNED']

/** Checks that a valid checkpoint leads to the root. Returns a sentence on what is still taken on trust. */
async function checkRoot(
  { node, jobs }: Tools,
  epoch: number | null,
  root: Bytes,
  oldestEpoch: number,
): Promise<string> {
  const mismatch = new Refusal('ROOT_DIFFERS', "the proof's root is not that of the epoch's checkpoint")
  if (epoch === null) {
    if (!equal(root, GENESIS.prevRoot)) throw mismatch
    return 'There is no checkpoint yet, so every key is absent.'
  }
  if (epoch > 0 && epoch <= oldestEpoch)
    return "The root is the node's word: it no longer has the epoch before."
  const [parent, bytes] = await Promise.all([
    epoch > 0 ? node.epoch(epoch - 1) : null,
    node.checkpoint(epoch),
  ])
  if (!equal((await jobs.run('verifyEpoch', openAfter(parent), bytes)).root, root)) throw mismatch
  return "This browser also verified the checkpoint that produced that root. The epochs before it are the node's word, unless you give an anchor."
}

/** Reads a key, verifies it here, and shows the records only if every check passes. */
export async function verifiedRead(tools: Tools, key: Bytes, options: ReadOptions): Promise<Child[]> {
  try {
    const { epoch, root, value, records, proof } = await tools.client.get(key, options)
    const { oldestEpoch, finalEpoch } = await tools.node.status()
    const basis = options.root
      ? 'The root is that of your anchor.'
      : await checkRoot(tools, epoch, root, oldestEpoch)
    const isCertified = (finalEpoch ?? -1) >= (epoch ?? 0)
    const saved = isCertified ? await tools.client.certify(proof) : proof
    const present = `present, with ${records.length} ${records.length === 1 ? 'record' : 'records'}`
    return [
      h('p', { class: 'good' }, `✓ Verified in this browser: ${value ? present : 'absent'}`),
      facts([
        ['key', toHex(key)],
        ['epoch', epoch ?? 'none yet'],
        ['root', toHex(root)],
      ]),
      quiet(basis),
      download(saved, `proof-${toHex(key).slice(0, 8)}.json`, 'Save the proof'),
      records.length > 0 && h('h3', {}, 'Records, best first'),
      h('ol', {}, ...records.map((record) => h('li', {}, fieldList(key, record)))),
    ]
  } catch (error) {
    if (isOutage(error) || NO_ANSWER.includes(codeOf(error) as string)) return [failure('No answer', error)]
    return [failure('Verification failed, so do not trust this answer', error)]
  }
}
