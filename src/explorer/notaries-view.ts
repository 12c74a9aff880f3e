// The notaries, and one of them if the address names it. Who serves, and who signed, is checked in the page.
import { checkDoubleVote } from '../client/certified-proof.ts'
import type { Status } from '../client/node-api.ts'
import { fromHex, toHex } from '../core/bytes.ts'
import { epochOf } from '../protocol/notaries/succession.ts'
import { type Certificate, noteOf } from '../protocol/notaries/vote.ts'
import { type Child, download, facts, h, linkTo, quiet, section, table, timeAt } from './dom.ts'
import { pageView, type Tools, type View } from './view.ts'

const keyLink = (key: string): Child => linkTo('notaries', fromHex(key), h('code', {}, key))

function stateOf({ notaries }: Status, key: string): string {
  const member = notaries?.members.find((each) => each.key === key)
  return !member
    ? 'retired'
    : member.voting
      ? 'voting'
      : notaries!.finality === 'open'
        ? 'not serving yet'
        : 'silent'
}

function describeCertificate({ network }: Tools, certificate: Certificate | null): Child {
  if (!certificate) return section('The latest certificate', quiet('There is none yet.'))
  const { epoch, root } = certificate.decision.anchor
  const href = `data:text/plain;charset=utf-8,${encodeURIComponent(noteOf(certificate))}`
  return section(
    'The latest certificate',
    h('p', { class: 'good' }, `✓ ${network.describe(certificate)}`),
    facts([
      ['epoch', linkTo('epochs', epoch)],
      ['time', timeAt(network.timeOf(epoch))],
      ['root', toHex(root)],
    ]),
    h('a', { href, download: `certificate-${epoch}.txt` }, 'Save the certificate'),
  )
}

export const notariesView = (tools: Tools): View =>
  pageView(async (argument, status) => {
    const { network, node } = tools
    const { succession } = network
    if (!succession) {
      const words =
        'This network is open: it names no notaries, so anyone may build, and no certificate makes a write final.'
      return { parts: [section('Notaries', quiet(words))], isSettled: true }
    }
    const [certificate, proofs] = await Promise.all([network.certificate(), node.doubleVotes()])
    const caught = proofs.map((proof) => ({ proof, key: checkDoubleVote(proof).key }))
    const exposures = (only?: string): Child[] =>
      caught
        .filter(({ key }) => !only || key === only)
        .map(({ proof, key }) =>
          h(
            'p',
            { class: 'bad' },
            `${key} signed two votes that conflict. `,
            download(proof, `double-vote-${key.slice(0, 8)}.json`, 'Save the proof'),
          ),
        )
    const signed = (key: string): string => (certificate?.signatures.has(key) ? 'yes' : 'no')
    const sets = [
      succession.first,
      ...succession.handovers.map((each) => succession.setAt(epochOf(each) + 1)!),
    ]

    if (argument) {
      const key = toHex(fromHex(argument, "a notary's key", 32))
      const terms = sets.flatMap((set, at) =>
        set.keys.includes(key)
          ? `from epoch ${set.from}${sets[at + 1] ? ` to ${sets[at + 1]!.from - 1}` : ''}`
          : [],
      )
      const about: [string, Child][] =
        terms.length === 0
          ? []
          : [
              ['serves', terms.join(', and ')],
              ['state', stateOf(status, key)],
              ['signed the latest', signed(key)],
            ]
      const own = section(
        'Notary',
        facts([['public key', key], ...about]),
        terms.length === 0 && quiet('This key has never been a notary of this network.'),
        ...exposures(key),
        h(
          'p',
          { class: 'pager' },
          h('a', { href: '#notaries' }, '← All notaries'),
          linkTo('writer', fromHex(key), "This key's writes →"),
        ),
      )
      return { parts: [own, describeCertificate(tools, certificate)] }
    }
    const { keys, quorum, from } = succession.current
    const handovers = sets.slice(1).map((set, at) => {
      const changed = (some: readonly string[], others: readonly string[]): Child =>
        h(
          'span',
          {},
          ...some
            .filter((key) => !others.includes(key))
            .flatMap((key) => [linkTo('notaries', fromHex(key)), ' ']),
        )
      return [
        linkTo('epochs', set.from),
        changed(set.keys, sets[at]!.keys),
        changed(sets[at]!.keys, set.keys),
      ]
    })
    return {
      parts: [
        section(
          'Notaries',
          quiet(
            `A certificate makes the chain final, and needs the signatures of ${quorum} of these ${keys.length} keys. They serve from epoch ${from}. The page takes the first notaries from this node, so compare them with your own network file.`,
          ),
          table(
            ['Key', 'State', 'Signed'],
            keys.map((key) => [keyLink(key), stateOf(status, key), signed(key)]),
          ),
          ...exposures(),
        ),
        describeCertificate(tools, certificate),
        handovers.length > 0 &&
          section('Handovers', table(['From epoch', 'Joined', 'Left'], handovers.reverse())),
      ],
    }
  })
