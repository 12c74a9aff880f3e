import { type Command, Option } from 'commander'
import { checkCertified } from '../../client/certified-proof.ts'
import { type Bytes, toHex } from '../../core/bytes.ts'
import { Refusal } from '../../core/refusal.ts'
import type { Anchor } from '../../protocol/epoch.ts'
import { example, jsonOption } from '../options.ts'
import { report } from '../output.ts'
import { isTlogProof, loadProof, rootedPart } from '../proof-file.ts'
import { checkSaved, claimedRoot } from '../saved-proofs.ts'
import { anchorOption, rootOption, type TrustOptions } from '../trust-options.ts'

type Options = TrustOptions & { network?: string; policy?: string; entry?: string; json?: boolean }

async function check(file: string, options: Options): Promise<void> {
  const saved = await loadProof(file)
  const given = options.anchor?.root ?? options.root
  if (isTlogProof(saved)) {
    if (given) throw new Refusal('USAGE', 'a tlog-proof has no root of the network; give a --policy alone')
    const { checkProofText, describeProof } = await import('../attest/tlog.ts')
    return report(
      options,
      { valid: true, kind: 'tlog-proof', ...(await checkProofText(saved, options)) },
      describeProof,
    )
  }
  if (options.policy || options.entry)
    throw new Refusal(
      'USAGE',
      `${file} is no tlog-proof; "joindag attest verify" holds a bundle to a --policy`,
    )
  // The variable that other commands read may name a network, so a root that was typed comes first.
  const network =
    options.network &&
    !given &&
    (await (await import('../../files/network-file.ts')).readNetworkFile(options.network))
  let trusted: (Partial<Anchor> & { root: Bytes }) | undefined
  const { result, lines } = await checkSaved(saved, () => {
    trusted = network
      ? checkCertified(rootedPart(saved), network).anchor
      : (options.anchor ?? (given && { root: given }))
    // The certificate shows that the chain includes the delta. The rest of the file need only agree with itself.
    if (trusted) return network ? claimedRoot(saved) : trusted.root
    const cure = 'give one that you trust, with --root or --anchor, or a --network with notaries'
    throw new Refusal('USAGE', `anyone can make a proof for a root of their own; ${cure}`)
  })
  // A double vote needs no root, so nothing above has held it to the network.
  if (network && 'network' in result && result.network !== network.name) {
    const problem = `the votes are of the network "${result.network}", not of "${network.name}"`
    throw new Refusal('WRONG_NETWORK', `${problem}; give that network's file`)
  }
  const { root, epoch = null } = trusted ?? {}
  const state = epoch === null ? '' : `, the state after epoch ${epoch}`
  report(
    options,
    { valid: true, ...(root && { epoch, root }), ...(root && network && { certified: true }), ...result },
    () => [
      ...lines,
      root ? `Valid against root ${toHex(root)}${state}.` : 'Valid.',
      root && network ? `The notaries of "${network.name}" certified that root.` : null,
    ],
  )
}

export function define(command: Command): void {
  const lines = [
    'joindag proof check hello.json --network net.yaml',
    'joindag proof check hello.json --anchor "$(joindag anchor --epoch 12)"',
    'joindag proof check row.tlog-proof --policy log.policy',
  ]
  example(example(command, ...lines).command('check <file>'), ...lines)
    .description('check a proof that any command saved, offline')
    .addOption(
      new Option('--network <file>', "verify its certificate against this network's notaries").env(
        'JOINDAG_NETWORK',
      ),
    )
    .addOption(rootOption())
    .addOption(anchorOption("verify against this trusted anchor's root").conflicts('root'))
    .option('--policy <file>', "for a tlog-proof: the log's key, and the witnesses that must have cosigned")
    .option('--entry <file>', "for a tlog-proof that does not hold its entry: the entry's bytes")
    .addOption(jsonOption())
    .action(check)
}
