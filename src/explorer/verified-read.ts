import type { ReadOptions, Value } from '../client/client.ts'
import { isOutage } from '../client/outage.ts'
import type { PortableProof } from '../client/portable-proof.ts'
import { type Bytes, equal, NO_BYTES, toHex } from '../core/bytes.ts'
import { codeOf, orNull, Refusal } from '../core/refusal.ts'
import { GENESIS, openAfter } from '../protocol/epoch.ts'
import type { Certificate } from '../protocol/notaries/vote.ts'
import type { Fields } from '../protocol/tags/fields.ts'
import { count, download, facts, failure, fieldList, h, linkTo, quiet } from './dom.ts'
import type { Page, Tools } from './view.ts'

type Read = Value<Fields> & { proof: PortableProof }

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

/** The read under a certified root, if a certificate names one under which the key has this same value. */
async function asCertified(
  { client, network }: Tools,
  read: Read,
  { epoch }: ReadOptions,
): Promise<[Read, Certificate] | null> {
  const certificate = await network.certificate(epoch)
  const anchor = certificate?.decision.anchor
  if (!anchor || (epoch !== undefined && anchor.epoch !== epoch)) return null
  const final = await orNull('EPOCH_PRUNED', client.get(read.key, anchor))
  return final && equal(final.value ?? NO_BYTES, read.value ?? NO_BYTES) ? [final, certificate] : null
}

/** Reads a key, verifies it here, and shows the records only if every check passes. */
export async function verifiedRead(tools: Tools, key: Bytes, options: ReadOptions): Promise<Page> {
  try {
    await tools.network.load()
    const first = await tools.client.get(key, options)
    const [read = first, certificate] = (await asCertified(tools, first, options)) ?? []
    const { epoch, root, value, records, proof } = read
    const basis = certificate
      ? `It is final. ${tools.network.describe(certificate)}`
      : options.root
        ? 'The root is that of your anchor.'
        : await checkRoot(tools, epoch, root, (await tools.node.status()).oldestEpoch)
    const saved = certificate ? await tools.client.certify(proof) : proof
    const parts = [
      h(
        'p',
        { class: 'good' },
        `✓ Verified in this browser: ${value ? `present, with ${count(records.length, 'record')}` : 'absent'}`,
      ),
      quiet(basis),
      facts([
        ['key', toHex(key)],
        ['epoch', epoch === null ? 'none yet' : linkTo('epochs', epoch)],
        ['root', toHex(root)],
      ]),
      download(saved, `proof-${toHex(key).slice(0, 8)}.json`, 'Save the proof'),
      records.length > 0 && h('h3', {}, 'Records, best first'),
      h('ol', {}, ...records.map((record) => h('li', {}, fieldList(key, record)))),
    ]
    return { parts, isSettled: Boolean(certificate) || !tools.network.hasNotaries }
  } catch (error) {
    const isUnanswered = isOutage(error) || NO_ANSWER.includes(codeOf(error) as string)
    return {
      parts: [
        failure(isUnanswered ? 'No answer' : 'Verification failed, so do not trust this answer', error),
      ],
    }
  }
}
